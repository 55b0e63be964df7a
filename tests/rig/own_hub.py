"""The daemon with the hub that it starts itself, and real models."""

import asyncio
import json
import signal
import uuid

import aiohttp
import numpy as np
import psutil
import soundfile

from conform import SILENT, main, now
from conversation import small_room
from local import (
    ask,
    own_hub,
    run,
    said,
    say,
    spoken,
    start_with_own_hub,
    state,
    steady_models,
    turn,
    until,
    use_local_models,
)
from sound import RATE, at_level, level
from stage import HEARKEN, Stage
from wake import loudspeaker, play_music, start_waiting


def is_gone(process: psutil.Process) -> bool:
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


async def a_spoken_request_lowers_the_volume_and_is_answered_aloud(stage: Stage) -> None:
    stage.room.reflect(small_room(-6))
    events = await start_with_own_hub(stage, hub_models=steady_models(stage.folder))
    await stage.do("volume", "65")
    request, began = spoken("Turn the volume down."), now()
    assert said(await turn(stage, events, request), "assistant") == ["Volume 55."]
    await asyncio.sleep(1)
    assert stage.status()["volume"] == 55 and len(said(events(), "user")) == 1
    soundfile.write(reply := stage.folder / "reply.wav", stage.room.loudspeaker(began, now()), RATE)
    heard = (await ask(stage, "--audio", reply))["heard"]
    assert "55" in heard, f"the loudspeaker said {heard!r}"
    assert "volume down" not in stage.log.read_text().lower()


async def talking_over_a_long_answer_stops_it(stage: Stage) -> None:
    stage.room.reflect(small_room(-6))
    events, interruption = (
        await start_with_own_hub(stage),
        spoken("Sorry to interrupt but what is the capital of France?"),
    )
    await say(stage, spoken("Write a very long story about a dragon."))
    await until(lambda: state(events) == "speaking", 20, "the story")
    await asyncio.sleep(3)
    assert state(events) == "speaking", "the story was short, or its echo stopped it"
    began = await say(stage, interruption)
    assert level(stage.room.loudspeaker(began - 1.5, began)) > -45
    assert level(stage.room.loudspeaker(began + 0.9, now() - 0.1)) < SILENT, "the story went on"
    await until(lambda: len(said(events(), "user")) == 2, 10, "the second question")
    assert "france" in said(events(), "user")[1].lower() and {"event": "interrupted"} in events()
    await until(lambda: state(events) == "speaking", 20, "the next answer")


async def silence_and_noise_are_never_a_transcript(stage: Stage) -> None:
    # With the denoiser off, the hub is on its own.
    events = await start_with_own_hub(stage, audio_noise_suppression=False)
    hiss, seconds = np.random.default_rng(1).normal(size=RATE), np.arange(RATE) / RATE
    knocks = hiss * np.exp(-seconds % 0.25 * 60)
    # A buzz that glides like a voice.
    drill = (np.cumsum(140 + 50 * np.sin(5 * seconds)) / RATE) % 1 - 0.5
    for noise in (hiss, knocks, np.sin(2 * np.pi * 880 * seconds), drill):
        await say(stage, np.concatenate([at_level(noise, -24), np.zeros(RATE)]))
    await until(lambda: state(events) == "listening", 5, "the noise to be dismissed")
    assert not said(events(), "user") and not said(events(), "assistant"), events()
    assert said(await turn(stage, events, spoken("A bit louder.")), "assistant") == ["Volume 90."]


async def the_hub_is_restarted_serves_only_its_daemon_and_is_never_left_behind(stage: Stage) -> None:
    await start_with_own_hub(stage)
    status, hub = stage.status(), own_hub(stage)
    assert {connection.laddr.ip for connection in hub.net_connections()} == {"127.0.0.1"}
    secret = json.loads(next(stage.folder.rglob("identity.json")).read_text())["secret"]["value"]
    assert secret not in str([hub.cmdline(), hub.environ(), stage.log.read_text()])
    async with aiohttp.ClientSession(status["hub_url"]) as http:
        for client, key, expected in [
            (status["client_id"], secret, 200),
            (status["client_id"], "x" * 32, 401),
            (uuid.uuid4(), secret, 404),
        ]:
            headers = {"X-Client-Id": str(client), "X-Client-Secret": key, "X-Demo-Mode": "true"}
            assert (await http.post("/v1/realtime/sessions", headers=headers, json={})).status == expected

    hub.kill()
    await stage.fault("hub_stopped")
    await stage.shows(lambda status: status["state"] == "listening", 30, "a new hub")
    assert not hub.is_running() and (hub := own_hub(stage))
    stage.process.terminate()
    assert stage.process.wait(5) == 0 and not hub.is_running()

    await start_with_own_hub(stage)
    (hub := own_hub(stage)).send_signal(signal.SIGSTOP)
    stage.process.kill()
    await until(lambda: is_gone(hub), 3, "a stuck hub to end with its killed daemon")


async def ask_works_with_and_without_a_daemon(stage: Stage) -> None:
    use_local_models(stage)
    answer = await ask(stage, "set the volume to thirty", "--out", reply := stage.folder / "reply.wav")
    assert (answer["reply"], answer["calls"]) == (
        "Volume 30.",
        [{"name": "set_device_volume", "arguments": {"volume_level": 30}}],
    )
    assert answer["first_audio_ms"] > 0 and level(soundfile.read(reply)[0]) > -35

    await start_with_own_hub(stage)
    assert stage.status()["volume"] == 30
    done = await run(stage, HEARKEN, "ask", "a", "bit", "louder")
    assert (done.stdout, stage.status()["volume"]) == ("Volume 40.\n", 40) and "language model" not in done.stderr
    soundfile.write(question := stage.folder / "question.flac", spoken("What is the capital of France?"), RATE)
    answer = await ask(stage, "--audio", question)
    assert "capital of france" in answer["heard"].lower() and "Paris" in answer["reply"] and not answer["calls"], answer
    soundfile.write(question, np.zeros(RATE), RATE)
    answer = await ask(stage, "--audio", question)
    assert (answer["heard"], answer["status"]) == ("", 1) and "no speech" in answer["errors"]
    assert (await run(stage, HEARKEN, "ask", "--audio", question, "--out", question)).returncode == 1
    assert len(soundfile.read(question)[0]) == RATE and stage.status()["state"] == "listening"


async def ask_works_with_another_service(stage: Stage) -> None:
    asking = asyncio.create_task(ask(stage, "--config", stage.config, "Is it raining?"))
    call = await stage.service.call()
    await until(lambda: call.received("response.create"), 5, "the question")
    assert call.received("conversation.item.create")[0]["item"]["content"][0]["text"] == "Is it raining?"
    call.begin_response()
    call.end_response([call.announce("get_weather", '{"location":"Oslo"}')])
    await asyncio.sleep(2)
    await call.say(spoken("It is dry."))
    call.send("response.audio_transcript.done", transcript="It is dry.")
    answer = await asking
    assert (answer["reply"], answer["calls"][0]["arguments"], answer["status"]) == (
        "It is dry.",
        {"location": "Oslo"},
        0,
    )


async def over_music_one_breath_sets_a_timer_and_stop_ends_it(stage: Stage) -> None:
    use_local_models(stage)
    stage.room.reflect(small_room(-6))
    events = await start_waiting(stage, listen_follow_up=3)
    await play_music(stage)
    await asyncio.sleep(3)
    usual = await loudspeaker(stage)
    await say(stage, spoken("Computer, set a timer for five seconds."))
    assert level(stage.room.loudspeaker(now() - 0.6, now() - 0.1)) < usual - 12, "the music did not duck"
    assert await until(lambda: said(events(), "assistant"), 10, "a reply") == ["Timer set for 5 seconds."], events()
    await stage.shows(lambda status: status["timers"][0]["ringing"], 6, "the timer")
    assert await loudspeaker(stage, 2) > usual - 12, "it does not ring"
    # In an open call the hub would hear it too, and might stop the music as well.
    await stage.shows(lambda status: status["state"] == "idle", 5, "the call to end")
    await say(stage, spoken("Stop."))
    await stage.shows(lambda status: not status["timers"] and status["state"] == "idle", 2, "the ringing to end")
    await asyncio.sleep(1)
    assert abs(await loudspeaker(stage) - usual) < 1.5, "the music did not come back"


if __name__ == "__main__":
    main(
        [
            a_spoken_request_lowers_the_volume_and_is_answered_aloud,
            talking_over_a_long_answer_stops_it,
            silence_and_noise_are_never_a_transcript,
            the_hub_is_restarted_serves_only_its_daemon_and_is_never_left_behind,
            ask_works_with_and_without_a_daemon,
            ask_works_with_another_service,
            over_music_one_breath_sets_a_timer_and_stop_ends_it,
        ]
    )
