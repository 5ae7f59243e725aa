from kmos.types import Action, Condition, Project

p = Project()
p.set_meta(author="a", email="a@example.org", model_name="tiny", model_dimension=1)
p.add_species(name="empty")
p.add_species(name="X")
p.add_layer(name="row").add_site(name="s")
p.parse_and_add_process("on; empty@s -> X@s; 3")
here = p.lattice.generate_coord("s")
p.add_process(
    name="off",
    rate_constant="1",
    tof_count={"out": 1},
    conditions=[Condition(species="X", coord=here)],
    actions=[Action(species="empty", coord=here)],
)
p.save("tiny.xml")
