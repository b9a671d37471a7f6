name: wandb
mode: ${oc.env:WANDB_MODE,offline}  # offline, online or disabled
project: ${oc.env:WANDB_PROJECT,mlpws}
entity: null
group: null  # null: the jobs of a sweep share its name
