"""What the daemon must do, seen only from outside: the wire, the room and the command line."""

import asyncio
import json
import sys
import time
import traceback
from asyncio import sleep
from collections.abc import Awaitable, Callable
from pathlib import Path

from host import RUINOUS, Loss, machine, queued_seconds, stolen_seconds
from service import Call, until
from sound import intelligibility, level, speech
from stage import Stage, staged

Scenario = Callable[[Stage], Awaitable[None]]
SILENT = -70
TRIES = 5
now = time.monotonic


async def loudness(stage: Stage, call: Call) -> float:
    """The loudspeaker's level during one short reply."""
    began = await call.say(speech(1.5))
    await sleep(2.2)
    return level(stage.room.loudspeaker(began, began + 2))


async def set_volume(call: Call, percent: int) -> None:
    output = await call.function("set_device_volume", json.dumps({"volume_level": percent}))
    assert output.get("success") is True and output.get("volume") == percent, output


async def speech_passes_both_ways(stage: Stage) -> None:
    call, words = await stage.connect(), speech(4)
    began = now()
    stage.room.speak(words)
    await sleep(5)
    assert (score := intelligibility(words, call.uplink(began, began + 5))) > 0.85, f"uplink STOI {score:.2f}"
    began = await call.say(words)
    await sleep(5)
    assert (score := intelligibility(words, stage.room.loudspeaker(began, began + 5))) > 0.85, f"reply STOI {score:.2f}"


async def identity_and_volume_survive_a_power_cut(stage: Stage) -> None:
    await set_volume(await stage.connect(), 30)
    await sleep(1)
    stage.kill()
    call = await stage.connect(2)
    assert len(stage.service.enrolled) == 1, "the device came back as someone else"
    assert (await call.function("adjust_device_volume", '{"action":"increase"}'))["volume"] == 40


async def the_secret_stays_private(stage: Stage) -> None:
    await stage.connect()
    ((client, secret),) = stage.service.enrolled.items()
    assert stage.status()["client_id"] == client
    assert secret not in stage.log.read_text() + json.dumps(stage.status()) + stage.config.read_text()
    for path in stage.folder.rglob("*"):
        if path.is_file() and secret.encode() in path.read_bytes():
            assert path.stat().st_mode & 0o077 == 0, f"others can read {path.name}"


async def volume_is_audible(stage: Stage) -> None:
    call = await stage.connect()
    await set_volume(call, 100)
    full = await loudness(stage, call)
    assert (await call.function("adjust_device_volume", '{"action":"increase"}'))["volume"] == 100
    await set_volume(call, 40)
    assert SILENT < await loudness(stage, call) < full - 6
    assert (await call.function("adjust_device_volume", '{"action":"decrease"}'))["volume"] == 30
    assert (await call.function("quiet_device"))["success"] is True
    assert await loudness(stage, call) < SILENT, "quiet_device left sound on"


async def stop_audio_stops_without_muting(stage: Stage) -> None:
    call = await stage.connect()
    before = await loudness(stage, call)
    await call.say(speech(8))
    await sleep(1)
    asked = now()
    assert (await call.function("stop_audio"))["success"] is True
    await sleep(1.5)
    assert level(stage.room.loudspeaker(asked + 0.2, asked + 1.3)) < SILENT, "the stopped reply went on"
    assert abs(await loudness(stage, call) - before) < 2, "the next reply is not as loud as before"


async def a_bare_call_is_answered_as_documented(stage: Stage) -> None:
    call = await stage.connect()
    item = {
        "type": "function_call",
        "id": "a",
        "call_id": "a",
        "name": "set_device_volume",
        "arguments": '{"volume_level": 20}',
    }
    call.send("response.output_item.done", item=item)
    await until(lambda: call.outputs("a") and call.received("response.create"), 2, "an output, then response.create")


async def parallel_calls_run_once_and_get_one_response(stage: Stage) -> None:
    call = await stage.connect()
    call.begin_response()
    items = [
        call.announce("set_device_volume", '{"volume_level":50}'),
        call.announce("adjust_device_volume", '{"action":"increase"}'),
    ]
    await sleep(0.5)
    call.end_response(items)
    await sleep(1)
    assert [[output["volume"] for output in call.outputs(item["call_id"])] for item in items] == [[50], [60]]
    assert call.overlapping_responses == 0, "response.create was sent during a response"
    assert len(call.received("response.create")) == 1


async def server_tools_are_left_to_the_server(stage: Stage) -> None:
    call = await stage.connect()
    call.begin_response()
    item = call.announce("get_weather", '{"location":"Oslo"}')
    call.end_response([item])
    await sleep(1.5)
    assert not call.outputs(item["call_id"]) and not call.received("response.create")


async def bad_input_is_refused_and_the_call_goes_on(stage: Stage) -> None:
    call = await stage.connect()
    for text in ("not json", "[]", '{"type":"new.event"}', '{"type":"response.output_item.done"}'):
        call.channel.send(text)
    for arguments in ('{"volume_level":', "{}", '{"volume_level":"loud"}'):
        output = await call.function("set_device_volume", arguments)
        assert output["success"] is False and output["error"], output
    await set_volume(call, 10)


async def a_muted_microphone_sends_nothing(stage: Stage) -> None:
    call = await stage.connect()
    assert stage.hearken("mute", "on").returncode == 0 and stage.status()["mic_muted"] is True
    began = now()
    stage.room.speak(speech(2))
    await sleep(2.5)
    assert level(call.uplink(began + 0.2, began + 2.5)) < SILENT


async def it_calls_back_after_a_hang_up(stage: Stage) -> None:
    await (await stage.connect()).peer.close()
    await set_volume(await stage.service.call(2, seconds=5), 10)


async def it_waits_to_be_activated_and_honours_retry_after(stage: Stage) -> None:
    stage.service.refusals = [(429, {"Retry-After": "3"}), (404, {})]
    stage.launch()
    await stage.service.call(seconds=30)
    (first, _), (second, _), *_ = stage.service.requests
    assert second - first >= 2.9, f"retried after {second - first:.1f} s"


async def it_outlives_the_sound_server(stage: Stage) -> None:
    await stage.connect()
    stage.room.stop()
    await sleep(2)
    stage.room.start()
    await sleep(5)
    call, began = stage.service.calls[-1], now()
    stage.room.speak(speech(2))
    await sleep(2.5)
    assert level(call.uplink(began, began + 2.5)) > -45, "the microphone did not come back"
    assert await loudness(stage, call) > -60, "the loudspeaker did not come back"


SCENARIOS: list[Scenario] = [
    speech_passes_both_ways,
    identity_and_volume_survive_a_power_cut,
    the_secret_stays_private,
    volume_is_audible,
    stop_audio_stops_without_muting,
    a_bare_call_is_answered_as_documented,
    parallel_calls_run_once_and_get_one_response,
    server_tools_are_left_to_the_server,
    bad_input_is_refused_and_the_call_goes_on,
    a_muted_microphone_sends_nothing,
    it_calls_back_after_a_hang_up,
    it_waits_to_be_activated_and_honours_retry_after,
    it_outlives_the_sound_server,
]


async def play(scenario: Scenario, client: str) -> None:
    async with staged(client) as stage:
        await scenario(stage)


def judge(scenario: Scenario, client: str) -> None:
    """A failure stands at once, unless the rig itself was kept from the cores meanwhile. The last try's always does."""
    for tries_left in reversed(range(TRIES)):
        alone = tries_left < TRIES - 1
        try:
            with machine(alone), Loss(stolen_seconds) as stolen, Loss(queued_seconds) as queued:
                return asyncio.run(play(scenario, client))
        except Exception as error:
            # Alone, only the scenario's own programs can crowd the rig, and that is no excuse.
            share, cause = max((stolen.worst, "the host"), (queued.worst * (not alone), "other programs"))
            if share < RUINOUS or not tries_left:
                raise
            print(f"void {scenario.__name__}: {cause} took {share:.0%} of the time; {error!r:.120}", flush=True)


def main(scenarios: list[Scenario]) -> None:
    """Arguments: parts of the scenarios' names, `-part` to leave some out, and `--chromium` to play them to the baseline."""
    client = "chromium" if "--chromium" in sys.argv else "hearken"
    wanted = [word for word in sys.argv[1:] if not word.startswith("-")] or [""]
    unwanted = [word[1:] for word in sys.argv[1:] if word.startswith("-")]
    chosen = [each for each in scenarios if any(word in each.__name__ for word in wanted)]
    chosen = [each for each in chosen if not any(word in each.__name__ for word in unwanted)]
    failed, started = 0, now()
    for scenario in chosen:
        began = now()
        try:
            judge(scenario, client)
            print("ok  ", scenario.__name__, f"({now() - began:.0f} s)", flush=True)
        except Exception as error:
            failed += 1
            print("FAIL", scenario.__name__, repr(error), flush=True)
            traceback.print_exception(error, limit=-3)
    print(f"{Path(sys.argv[0]).name}: {len(chosen) - failed} passed, {failed} failed ({now() - started:.0f} s)")
    sys.exit(bool(failed) or not chosen)


if __name__ == "__main__":
    main(SCENARIOS)
