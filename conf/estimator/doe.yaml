name: doe
