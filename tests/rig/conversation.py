"""Turns, functions, echo and barge-in, in a live room."""

import asyncio
import json
from asyncio import sleep

import numpy as np

from conform import SILENT, loudness, main, now, set_volume
from service import until
from sound import RATE, intelligibility, level, speech
from stage import Stage


def small_room(gain_db: float) -> np.ndarray:
    response = np.random.default_rng(1).normal(size=RATE // 4) * np.exp(-np.arange(RATE // 4) / (0.03 * RATE)) / 60
    response[0] = 1
    return response / np.linalg.norm(response) * 10 ** (gain_db / 20)


async def a_turn_and_its_tools_reach_listeners(stage: Stage) -> None:
    call = await stage.connect()
    events = await stage.listen()
    call.send("input_audio_buffer.speech_stopped")
    call.send("conversation.item.input_audio_transcription.completed", transcript="Is it raining?")
    call.begin_response()
    call.announce("get_weather", '{"location":"Oslo"}')
    await call.say(speech(0.5))
    call.send("response.audio_transcript.done", transcript='It is "dry".\n')
    await until(lambda: [event.get("state") for event in events()].count("listening") == 2, 3, "the turn's end")
    assert [event["state"] for event in events() if event["event"] == "state"] == [
        "listening",
        "thinking",
        "speaking",
        "listening",
    ]
    said = [(event["speaker"], event["text"]) for event in events() if event["event"] == "transcript"]
    assert said == [("user", "Is it raining?"), ("assistant", 'It is "dry".\n')]
    assert [(event["name"], event["arguments"]) for event in events() if event["event"] == "tool_call"] == [
        ("get_weather", '{"location":"Oslo"}')
    ]
    assert "raining" not in stage.log.read_text()


async def a_call_in_three_events_runs_once_and_a_new_id_runs_again(stage: Stage) -> None:
    call = await stage.connect()
    await set_volume(call, 50)
    for expected in (60, 70):
        await sleep(0.3)
        call.begin_response()
        item = call.announce("adjust_device_volume", '{"action":"increase"}')
        call.end_response([item])
        await sleep(0.5)
        assert call.outputs(item["call_id"]) == [{"success": True, "volume": expected}]


async def a_refused_response_is_retried_once_after_the_running_one(stage: Stage) -> None:
    call = await stage.connect()
    call.begin_response()
    call.end_response([call.announce("quiet_device", "{}")])
    for asked in (1, 2):
        # The service's own response has begun, and the device has not heard of it yet.
        call.response = "theirs"
        await until(lambda asked=asked: call.overlapping_responses == asked, 2, "response.create")
        await sleep(1)
        assert len(call.received("response.create")) == asked
        call.end_response([])
    await sleep(1)
    assert len(call.received("response.create")) == 2
    await set_volume(call, 10)


async def large_messages_and_floods_do_not_end_the_call(stage: Stage) -> None:
    call = await stage.connect()
    events = await stage.listen()
    call.send("response.audio_transcript.done", transcript="word " * 40_000)
    await until(lambda: any(len(event.get("text", "")) == 200_000 for event in events()), 5, "the long transcript")
    for _ in range(2000):
        call.send("response.audio_transcript.delta", delta="word ")
    await set_volume(call, 10)
    assert len(stage.service.calls) == 1


async def barge_in_silences_the_reply_and_its_late_packets_but_not_the_next(stage: Stage) -> None:
    call = await stage.connect()
    before = await loudness(stage, call)
    call.jitter, call.clear_delay = 0.08, 1
    await call.say(speech(30))
    await sleep(2)
    spoke = now()
    call.send("input_audio_buffer.speech_started")
    await sleep(2.5)
    assert call.received("output_audio_buffer.clear")
    assert level(stage.room.loudspeaker(spoke + 0.2, spoke + 2.3)) < SILENT
    assert abs(await loudness(stage, call) - before) < 2


async def the_reply_ducks_under_a_person_and_comes_back(stage: Stage) -> None:
    call = await stage.connect()
    await set_volume(call, 100)
    stage.room.reflect(small_room(-6))
    words, person = speech(9), speech(2, skip=1)
    began = await call.say(words)
    await sleep(4)
    stage.room.speak(person)
    await sleep(5.3)

    def lowered(start: float, end: float) -> float:
        return level(words[int(start * RATE) : int(end * RATE)]) - level(
            stage.room.loudspeaker(began + start + 0.05, began + end + 0.05)
        )

    assert lowered(1, 4) < 2 and lowered(4.6, 6) > 8 and lowered(7.5, 9) < 2, [
        lowered(1, 4),
        lowered(4.6, 6),
        lowered(7.5, 9),
    ]
    assert level(call.uplink(began, began + 4)) < -60, "the first reply was sent back"
    assert intelligibility(person, call.uplink(began + 4, began + 7)) > 0.8
    assert stage.status()["volume"] == 100


async def with_the_canceller_off_the_reply_comes_back(stage: Stage) -> None:
    stage.configure(audio_echo="off")
    call = await stage.connect()
    stage.room.reflect(small_room(-6))
    began = await call.say(speech(2))
    await sleep(2.5)
    assert level(call.uplink(began, began + 2.5)) > -45


async def the_doctor_measures_the_echo_and_names_what_is_wrong(stage: Stage) -> None:
    async def examine() -> tuple[int, dict]:
        done = await asyncio.to_thread(stage.hearken, "doctor", "--json", "--config", str(stage.config))
        return done.returncode, {check["check"]: check for check in map(json.loads, done.stdout.splitlines())}

    stage.room.reflect(np.pad(small_room(-6), (RATE // 5, 0)))
    status, checks = await examine()
    assert status == 0 and list(checks) == [
        "loudspeaker",
        "microphone",
        "echo",
        "clock",
        "keyring",
        "network",
        "service",
    ], checks
    assert 220 < checks["echo"]["delay_ms"] < 420 and checks["echo"]["removed_db"] > 30, checks["echo"]

    stage.room.pactl("set-source-mute", "mic", "1")
    stage.service.refusals = [(404, {})]
    status, checks = await examine()
    assert status == 1 and "Unmute" in checks["microphone"]["remedy"] and "Register" in checks["service"]["remedy"], (
        checks
    )


SCENARIOS = [
    a_turn_and_its_tools_reach_listeners,
    a_call_in_three_events_runs_once_and_a_new_id_runs_again,
    a_refused_response_is_retried_once_after_the_running_one,
    large_messages_and_floods_do_not_end_the_call,
    barge_in_silences_the_reply_and_its_late_packets_but_not_the_next,
    the_reply_ducks_under_a_person_and_comes_back,
    with_the_canceller_off_the_reply_comes_back,
    the_doctor_measures_the_echo_and_names_what_is_wrong,
]

if __name__ == "__main__":
    main(SCENARIOS)
