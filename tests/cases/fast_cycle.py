"""Two irreversible steps turn over far faster than the product is made, and hops are faster still."""

import kmcgen

model = kmcgen.ModelBuilder("fast_cycle", kmcgen.Lattice.chain(), ["A", "B"], size=10)
model.step("on", "-> A@top", 100)
model.step("turn", "A@top -> B@top", 100)
model.step("off", "B@top ->", 100)
model.step("couple", "A@top + B@top ->", 1, shell=1, tof="out")
model.step("hop", "A@top + empty@top -> empty@top + A@top", 1e10, shell=1)
