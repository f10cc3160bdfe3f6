"""An alert's journey.

intake -> incidents -> coverage -> meaning -> plan      (one transaction: it is now on disk)
intake -> moving -> plan_step                           (the same, for a warning that moves)
lane -> compose -> route -> outcomes                    (one lane a channel)
inbox -> receipts, replies -> answers                   (what comes back)
escalate                                                (until someone answers)
"""
