"""The examples in `--help`. They are written for the root of a checkout, and tests run them."""

OF_THE_PROGRAM = """\
# See a small market played, then read what a command does.
ohm-stream demo
ohm-stream replay --help
"""

BY_COMMAND = {
    "demo": """\
# Tell the story of five students who swap rooms.
ohm-stream demo
# Watch a simulated market in a browser.
ohm-stream demo --web
""",
    "serve": """\
# Start a broker on port 1883, and a page at http://127.0.0.1:8383.
ohm-stream serve
# Use HTTP alone, and tell everyone in a swap at the same moment.
ohm-stream serve --broker off --settle together
""",
    "send": """\
# Send a log through the broker that `serve` starts.
ohm-stream send replay_logs/dorms.jsonl
# Send it over HTTP.
ohm-stream send replay_logs/dorms.jsonl --http http://127.0.0.1:8383
""",
    "watch": """\
# Follow one market's decisions, as JSON Lines.
ohm-stream watch --market dorms --json
# Follow every market's notices over HTTP, and after a stop go on from the same place.
ohm-stream watch --http http://127.0.0.1:8383 --notices --cursor-file notices.cursor
""",
    "replay": """\
# Show a log's decisions.
ohm-stream replay replay_logs/dorms.jsonl
# Decide it under another mechanism, and save the result for a spreadsheet.
ohm-stream replay replay_logs/dorms.jsonl -m ttc-chain -o decisions.csv
# Show what a board proposed, and what came of it.
ohm-stream replay replay_logs/shift-board.jsonl --notices
""",
    "import": """\
# Turn the answers to a form into a log.
ohm-stream import replay_logs/room-form.csv -o rooms.jsonl
# Decide them at once.
ohm-stream import replay_logs/room-form.csv | ohm-stream replay -
""",
    "solve": """\
# Run a math trade, and write the report that a moderator posts.
ohm-stream solve replay_logs/math-trade.txt --format trade-loops
# Move the most people of a form in swaps of at most three, and keep the log.
ohm-stream solve replay_logs/room-form.csv --longest 3 -o moves.csv --log moves.jsonl
# Hold a draw by lottery, in which an honest list is always best.
ohm-stream solve replay_logs/room-form.csv -m ttc-chain --lottery may-2027 -o rooms.xlsx
""",
    "simulate": """\
# Make up 200 agents who stay for half an hour, and decide their market.
ohm-stream simulate --agents 200 --stay 30m | ohm-stream replay -
""",
    "mechanisms": """\
# Show what each mechanism does and promises.
ohm-stream mechanisms
""",
    "compare": """\
# Compare the mechanisms on a log, and see what else would help.
ohm-stream compare replay_logs/dorms.jsonl --what-if
# On three simulated markets, find the best under which no lie pays.
ohm-stream compare --seeds 3 --agents 50 --need IR,WIC
""",
    "audit": """\
# Check saved decisions against their log.
ohm-stream audit replay_logs/dorms.jsonl --decisions replay_logs/dorms.expected.jsonl
# Look for someone who would have gained by a false ranking.
ohm-stream audit replay_logs/paper-safe.jsonl --manipulate
""",
    "explain": """\
# Say why ana got only her third choice.
ohm-stream explain replay_logs/dorms.jsonl --agent ana
# Give the times as they were in Paris.
ohm-stream explain replay_logs/dorms.jsonl --agent ana --timezone Europe/Paris
""",
    "export": """\
# Save one market of ./ohm-data as a log.
ohm-stream export --market dorms > dorms.jsonl
""",
    "backup": """\
# Copy ./ohm-data to the new folder ./monday.
ohm-stream backup monday
""",
    "verify": """\
# Check the backup in ./monday.
ohm-stream verify --data monday
""",
    "prune": """\
# Remove the markets that closed over 90 days ago, and keep each as a log.
ohm-stream prune --closed-before 90d --archive old-markets
# Make an open market forget what is over 90 days old, and erase that.
ohm-stream prune --market ward --before 90d
""",
    "stopped": """\
# List the stopped markets of ./ohm-data.
ohm-stream stopped
""",
    "resume": """\
# Start a market again, once what stopped it is mended.
ohm-stream resume --market dorms
# End the hold that follows a restore.
ohm-stream resume --deadlines
""",
    "migrate": """\
# Copy the backup in ./monday into a cluster.
ohm-stream migrate --data monday --cluster nats://127.0.0.1:4222
""",
    "token": """\
# Let a customer read and write her own markets, and save her token.
ohm-stream token acme --markets 'acme-*' --may read,write --access access.toml > acme.token
# Only show the entry, for a token that may ask ten times a second.
ohm-stream token kiosk --markets ward-7 --may read --rate 10
""",
    "completion": """\
# Turn it on in this bash. To keep it, add the line to ~/.bashrc.
eval "$(ohm-stream completion bash)"
""",
}
