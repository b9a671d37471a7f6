name: estimate
