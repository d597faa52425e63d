# The user's own files. These keys are the arguments of spatialfx.read_data.
table: null  # CSV, TSV, xlsx, Parquet, or the map file itself
map: null  # polygons or points: gives the graph, the coordinates and the drawings
neighbours: null  # a neighbour file; wins over the map's contiguity
example: null  # a built-in example; other keys override its own

id: null  # the id column; by default `id`, or the one column that matches the map's ids
map_id: null  # the map's id column; by default the one that matches the table's ids
name: null  # a column of display names; by default `name`
rows: null  # keep only these rows, as in {year: 2020}

observed: null  # a pattern with one *, columns, or {outcome: column}; by default *_obs
expected: null  # likewise: the Poisson offset; by default *_exp
population: null  # likewise: expected counts are computed from it
trials: null  # likewise: binomial denominators
outcomes: null  # which outcomes to use, in order; by default all that match
outcome_column: null  # in a long table, the column that names the outcome
strata: null  # columns, such as [age, sex], over which to standardise
reference_rates: null  # a table of rates per person by stratum; by default the data's own
min_expected: null  # raise smaller expected counts to this
suppressed: null  # inclusive bounds of a hidden count, such as [1, 9]
suppressed_empty: null  # true: empty cells are hidden counts, false: missing
transform: null  # log: model the logarithm of continuous outcomes
covariates: null  # columns; text becomes indicators

coordinates: null  # two columns, x then y; by default the map's centroids
lonlat: null  # whether coordinates are longitude and latitude, in degrees
contiguity: queen  # or rook, which needs a shared border and not only a corner
tolerance: 0.0  # polygons this close touch; km for longitude and latitude, else map units
nearest: null  # link each site to this many nearest sites
distance_band: null  # link sites within this distance; units as for tolerance
link_islands: false  # join islands and separate components to their nearest area

encoding: null  # of a text table, such as cp1252; detected by default
decimal: null  # "." or ","; detected by default
sheet: null  # of a workbook that has several
layer: null  # of a map file that has several
