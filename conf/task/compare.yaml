# The difference between the dataset and other conditions, on equal terms.
name: compare
other: null  # the dataset's keys that differ there, as {path:b.csv} or {where:{genotype:ko}}; a list for several
# Several recordings of each condition: a column such as animal, or files, as [[a1.csv,a2.csv],b*.csv].
recordings: null
names: null  # of the conditions; by default a, b and so on
