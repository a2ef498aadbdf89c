"""What the service is measured against: `mqtt PORT` answers departures, `http PORT` nothing."""

import asyncio
import json
import socket
import sys

import uvloop


async def mqtt(port):
    import aiomqtt

    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, socket_options=no_delay) as client:
        await client.subscribe("ohm/+/events", qos=1)
        print('"event": "online"', flush=True)
        async for message in client.messages:
            parsed = json.loads(message.payload)
            for event in parsed if isinstance(parsed, list) else [parsed]:
                if event["type"] == "departure":
                    answer = json.dumps({"agent": event["agent"], "item": event["agent"]})
                    await client.publish(f"ohm/{event['market']}/decisions", answer, qos=1)


async def http(port):
    """On the service's own server stack."""
    import uvicorn
    from fastapi import FastAPI

    from ohm_stream.web.protocol import HttpProtocol

    app = FastAPI()

    @app.post("/markets/{market}/events")
    async def empty():
        return {}

    config = uvicorn.Config(
        app,
        port=port,
        http=HttpProtocol,
        access_log=False,
        server_header=False,
        proxy_headers=False,
    )
    await uvicorn.Server(config).serve()


if sys.argv[1] == "mqtt":
    asyncio.run(mqtt(int(sys.argv[2])))
else:
    uvloop.run(http(int(sys.argv[2])))
