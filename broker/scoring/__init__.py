"""Reliability R and effectiveness G: from what was seen in a drill to scores, advice and a report.

drill = Drill("March drill", timedelta(minutes=90), communities, observations)  # drill.py
sheet = read_sheet(path, catalogue)  # sheet.py: .communities, .observations, .notes
benchmark = benchmark_from(earlier)  # trends.py: E from earlier Drills, or None
result = assess(drill, catalogue, earlier=(), prices=None, budget=None, without=())  # result.py
as_html(result), as_csv(result), as_json(result)  # report/page.py, report/table.py, report/data.py
"""
