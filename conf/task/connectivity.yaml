# Who drives whom among many signals, with dataset=file or dataset=spikes.
name: connectivity
signals: null  # the columns or arrays of a file; null: all but the times, the trials and dataset.given
targets: null  # the signals whose sources are looked for; null: all
level: 0.05  # the chance of any false link; with correction=fdr, the expected share of false ones among the links
correction: holm  # or fdr
longest_lag: null  # steps; null: 128, or less where trials or the recording are short
parts: 1  # jobs that share the targets, as in -m task.parts=3 task.part=1,2,3
part: 1
