name: wandb
mode: ${oc.env:WANDB_MODE,null}  # offline, online or disabled; null: online only under `wandb agent`
project: ${oc.env:WANDB_PROJECT,mlpws}
entity: null
group: null  # null: the jobs of a sweep share its name
_target_: null  # a Lightning logger to use as well
