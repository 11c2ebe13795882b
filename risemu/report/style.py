"""The look that the report and the live page share."""

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2733; background: #fff }
body { max-width: 1000px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } h2 { margin: 1.6em 0 0; font-size: 1.2em } p { color: #4a5868; margin: .2em 0 .6em }
.warning { background: #fdf0d5; color: #5c3d00; border-radius: 6px; padding: .5em .8em }
img { max-width: 100% } pre { background: #f2f5f8; padding: 1em; overflow: auto }
dl { display: flex; flex-wrap: wrap; gap: .6em }
dl div { flex: 1 1 8em; background: #f2f5f8; border-radius: 6px; padding: .5em .8em }
dt { font-size: .85em; color: #4a5868 } dd { margin: 0; font-size: 1.3em; font-weight: 600; white-space: nowrap }
table { border-collapse: collapse; width: 100% }
td, th { padding: .1em .8em; text-align: right; border-bottom: 1px solid #dde3ea }
td:first-child, th:first-child { text-align: left }
"""
