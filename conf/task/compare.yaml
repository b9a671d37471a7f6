# The difference between the dataset and another condition, on equal terms.
name: compare
other: null  # the dataset's keys that differ there, as {path:b.csv} or {where:{genotype:ko}}
names: [a, b]
