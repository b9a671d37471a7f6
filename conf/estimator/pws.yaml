name: pws
