"""What the service is measured against: `mqtt PORT` answers departures, `http PORT` nothing."""

import asyncio
import json
import socket
import sys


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
    import uvicorn
    from fastapi import FastAPI

    app = FastAPI()

    @app.post("/markets/{market}/events")
    async def empty():
        return {}

    await uvicorn.Server(uvicorn.Config(app, port=port, access_log=False)).serve()


asyncio.run({"mqtt": mqtt, "http": http}[sys.argv[1]](int(sys.argv[2])))
