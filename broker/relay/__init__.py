"""An alert's journey.

intake -> incidents -> coverage -> meaning -> plan      (one transaction: it is now on disk)
intake -> moving -> plan_step                           (the same, for a warning that moves)
dispatcher -> compose -> route -> outcomes                    (one dispatcher a channel)
inbox -> receipts, replies -> answers                   (what comes back)
escalate                                                (until someone answers)
"""
