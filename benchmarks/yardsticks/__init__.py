"""The real tasks that accuracy is measured on, the peers that it is measured against, and the scoring.

`tables` has the tasks without time, `panels` those through time, and `probabilities` those under log loss. The data
belong to other people and are not distributed: `files` says where they are looked for, and in what form.
"""
