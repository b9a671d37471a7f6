name: tightness
