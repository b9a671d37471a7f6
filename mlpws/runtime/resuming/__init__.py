"""Going on after a kill, and reusing finished work.

| Module | Answers |
|---|---|
| `identity` | Is this the same work? |
| `status`, `attempt` | How far did the run in this directory get, and which files did it write? |
| `earlier_run` | Where do those files go when the directory is used again? |
| `unfinished_command` | In which directory was this command cut short? |
| `checkpoints`, `encoding` | Where is work in progress kept, and in what form? |
| `stages`, `blocks` | What is kept of a race, and of a pass of the filter? |
| `lock` | Is another run using this directory? |
"""
