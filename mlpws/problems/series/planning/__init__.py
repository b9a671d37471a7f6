"""How a recording becomes trials in folds. `recordings.planned_dataset` lists the steps.

These words recur:

- A *segment* is an unbroken run of samples: one trial of the experiment, or a piece between two gaps.
- A *window* is cut from a segment, and is one trial of the estimate. Its first steps, the *warm-up*, are not scored.
- A *stretch* is a few neighbouring windows. It goes whole to training, to validation or to testing.
- The *known* samples of a fold are those of its training and validation windows. Only they may decide its plan.
- The *shift* is the number of steps by which the response is moved back to meet its stimulus.
- A *frame* is a run of steps for which the stimulus is held.
- The *clock* is a fixed function of time in a signal. A *bare* signal is one from which it was subtracted.
"""
