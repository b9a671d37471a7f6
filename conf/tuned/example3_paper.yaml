particles: 1024
