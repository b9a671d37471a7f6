# The controller of dataset=loop itself. input=fitted learns it instead.
name: loop
