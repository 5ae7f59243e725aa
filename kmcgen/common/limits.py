"""Limits past which input is refused at once. docs/format.md lists them for users."""

FILE_BYTES = 20 * 2**20
EXPRESSION_LENGTH = 20_000
EXPRESSION_DEPTH = 50
OFFSET_CELLS = 50
SPECIES = 120  # a site's occupant is one signed byte
PROCESSES = 20_000
CLUSTER_SITES = 200_000  # of all terms of one cell
PATTERN_KEYS = 2**19
LATTICE_BYTES = 8 * 2**30
IRF_HISTORY_BYTES = 2**30
EXACT_STATES = 6_000
SPATIAL_VALUES = 3 * 10**6  # sites times species and steps, of one result
SPATIAL_VALUES_OF_A_SWEEP = 5 * 10**7
SWEEP_POINTS = 10_000
TIME_POINTS = 100_000
TRANSIENTS_OF_A_SERIES = 1000
RATE_CHANGES = 50_000  # of a transient, besides one at each time point
REPLICAS = 10_000  # each has a task and a result of its own
# For models on a graph:
PATTERN_SITES = 60  # a term has a bit for each member, in 64 bits at most
MATCHES = 2 * 10**7  # of one pattern in one cell
MATCH_SEARCH = 2 * 10**7  # sites of all the partial matches of one pattern that are tried from one site
GRAPH_CHANNELS = 4_000  # steps with different rate constants at zero coverage
LISTED_SITES = 100_000  # of a cut piece, or atoms from ASE
GRAPH_SITES = 10**8
