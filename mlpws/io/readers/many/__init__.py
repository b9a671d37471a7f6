"""Reading many signals, none of which is a stimulus, as `ManySignals`.

`files` and `memory` find the named vectors and any events, and `assembling` puts them on one clock. Unlike in a
`Recording`, a value that one signal lacks makes no gap in the others: with a hundred signals, little would be left.
"""
