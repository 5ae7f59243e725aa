"""CO oxidation on RuO2(110) at any temperature. At 600 K it has the rates of ruo2_600K.

Those are Table I of Hoffmann, Engelmann and Matera (2017), arXiv:1611.07554. Barriers and binding
energies are derived from them, so other temperatures are an extrapolation and not further data.
"""

import kmcgen

lattice = kmcgen.Lattice([(6.43, 0), (0, 3.12)], {"br": (0, 0.5), "cus": (0.5, 0.5)})
model = kmcgen.ModelBuilder("ruo2", lattice, ["CO", "O"], size=(20, 20))
model.parameters(T=600, p_CO=1, p_O2=1, f_O2=1, p_COgas="p_CO", p_O2gas="p_O2")
KT_600 = "kboltzmann*600/eV"
MU_600 = {"CO": -1.1750764133, "O2": -1.2223910591}  # eV at 1 bar


def activated(k_600: float) -> str:
    """Eyring's law, with the barrier that gives this rate at 600 K."""
    return kmcgen.arrhenius(f"{KT_600}*log(kboltzmann*600/h/{k_600})")


def desorption(gas: str, impinging: str, ratio_600: float) -> str:
    """In balance with adsorption, for the binding energy that gives this ratio at 600 K."""
    return f"{impinging}*exp(beta*eV*({KT_600}*log({ratio_600}) + {MU_600[gas]} - mu_{gas}gas))"


for site, k in {"cus": 9.2e6, "br": 2.8e4}.items():
    rate = "2e8*sqrt(600/T)*p_CO"
    leaving = (f"CO_des_{site}", desorption("CO", rate, k / 2e8))
    model.step(f"CO_ads_{site}", f"-> CO@{site}", rate, reverse=leaving)

for a, b, k in [("cus", "cus", 28), ("br", "br", 4.1e-21), ("br", "cus", 3.4e-10)]:
    rate = "9.7e7*sqrt(600/T)*f_O2*p_O2"
    leaving = (f"O2_des_{a}_{b}", desorption("O2", rate, k / 9.7e7))
    model.step(f"O2_ads_{a}_{b}", f"-> O@{a} + O@{b}", rate, reverse=leaving, shell=1)

SITES = [("cus", "cus"), ("br", "br"), ("br", "cus"), ("cus", "br")]
for x, rates in {"CO": (0.066, 1.1e8, 0.5, 150), "O": (0.5, 1.6e7, 6e-7, 4.9e4)}.items():
    for (a, b), k in zip(SITES, rates, strict=True):
        hop = f"{x}@{a} + empty@{b} -> empty@{a} + {x}@{b}"
        model.step(f"{x}_diff_{a}_{b}", hop, activated(k), shell=1)

for (a, b), k in zip(SITES, (1.7e5, 1.6, 1.2e6, 520), strict=True):
    model.step(f"CO{a}_O{b}", f"CO@{a} + O@{b} ->", activated(k), tof="CO_oxidation", shell=1)
