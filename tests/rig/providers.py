"""One conformance suite, on every adapter."""

import asyncio
import json
from asyncio import sleep
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import numpy as np

from conform import SILENT, Scenario, main, now
from mocks.base import KEY, Vendor
from mocks.realtime import Azure, Inworld, OpenAi, VoiceLive
from mocks.sockets import Art, NextEvi, Unmute
from mocks.speko import Speko
from sound import RATE, intelligibility, level, speech, tone
from stage import Stage

URL = f"http://127.0.0.1:{Vendor.port}"
VENDORS = {
    "openai_webrtc": lambda: OpenAi(),
    "openai_websocket": lambda: OpenAi(service_transport="websocket"),
    "openai_beta": lambda: OpenAi(service_api_version="beta"),
    "azure_webrtc": lambda: Azure(),
    "azure_token_server": lambda: Azure(service_token_url=f"{URL}/token"),
    "azure_entra_websocket": lambda: Azure(service_transport="websocket", service_auth="token"),
    "azure_preview": lambda: Azure(service_api_version="2025-04-01-preview"),
    "voice_live": VoiceLive,
    "inworld": Inworld,
    "nextevi": NextEvi,
    "unmute": Unmute,
    "art_conversation": Art,
    "art_media_stream": lambda: Art(service_url=f"{URL.replace('http', 'ws')}/api/v1/media/stream"),
    "speko": Speko,
}


@asynccontextmanager
async def calling(stage: Stage, vendor: Vendor) -> AsyncIterator[Any]:
    stage.configure(**vendor.settings)
    await vendor.start()
    try:
        yield vendor
    finally:
        stage.kill()
        await vendor.stop()
        assert not vendor.flaws, vendor.flaws[:3]


async def barge_in_stops_a_reply(stage: Stage, line: Any, within: float) -> None:
    await line.end_turn()
    await line.say(tone(30))
    await sleep(0.8)
    spoke = now()
    await line.barge_in()
    await sleep(0.2)
    getattr(line, "say_more", len)(tone(1))
    await sleep(within + 0.4)
    assert level(stage.room.loudspeaker(spoke - 0.3, spoke)) > -40
    assert level(stage.room.loudspeaker(spoke + within, spoke + within + 0.5)) < SILENT, "the stopped reply went on"


async def speech_passes(stage: Stage, line: Any) -> None:
    question, reply = speech(2), speech(2, skip=1)
    await sleep(0.7)
    before = len(line.sent())
    stage.room.speak(question)
    began = await line.say(reply)
    await sleep(2.7)
    assert (score := intelligibility(question, line.sent()[before:])) > 0.85, f"uplink STOI {score:.2f}"
    heard = stage.room.loudspeaker(began - 0.1, began + 2.6)
    assert (score := intelligibility(reply, heard)) > 0.85, f"reply STOI {score:.2f}"


def conformance(name: str) -> Scenario:
    async def scenario(stage: Stage) -> None:
        async with calling(stage, VENDORS[name]()) as vendor:
            stage.configure(assistant_instructions="Be brief.", assistant_turn_detection="semantic", audio_echo="off")
            vendor.key = "another"
            stage.launch()
            assert "hearken secret set" in (await stage.fault("unauthorized"))["remedy"]
            assert KEY not in stage.log.read_text() + json.dumps(stage.status())
            stage.kill()
            vendor.key = KEY
            stage.launch()
            line = await vendor.line()
            await speech_passes(stage, line)

            lacks = json.loads(await stage.do("status", "--json"))["service"]["lacks"]
            assert ("device_functions" in lacks) != hasattr(line, "function")
            if hasattr(line, "function"):
                assert "set_device_timer" in str(line.received("session.update")[0]["session"]["tools"])
                assert (await line.function("set_device_volume", '{"volume_level":90}'))["volume"] == 90

            await barge_in_stops_a_reply(stage, line, 0.2)
            await line.end_turn()
            began = await line.say(tone(0.6, 880))
            await sleep(0.8)
            spectrum = np.abs(np.fft.rfft(stage.room.loudspeaker(began, began + 0.7), RATE))
            assert spectrum[870:890].max() > 30 * spectrum[430:450].max() > 0, "the next reply did not play alone"

            typed = await asyncio.to_thread(stage.hearken, "say", "Hello")
            assert ("takes no typed text" in typed.stderr) == ("typed_text" in lacks) == bool(typed.returncode)
            await line.drop()
            await vendor.line(2, seconds=15)

    scenario.__name__ = name
    return scenario


if __name__ == "__main__":
    main([conformance(name) for name in VENDORS])
