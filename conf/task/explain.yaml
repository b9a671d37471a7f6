name: explain
