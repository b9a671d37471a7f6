name: direct
longest_word: null  # in steps; null takes the longest that the repeats can sample
