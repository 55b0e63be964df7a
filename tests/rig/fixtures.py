"""The stored files of each release, in tests/fixtures, open with every value whole."""

import json
import re
import shutil
import sqlite3
import ssl
import struct
import subprocess
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, chdir, closing
from pathlib import Path

import aiohttp
from aiohttp import web

import fleet
from board import pipe
from conform import Scenario, main
from hub_sources import serving
from local import HUB, run, until
from many_hubs import POSTGRES, Cluster
from mocks.backoffice import Backoffice
from shared_hub import SESSIONS, devices, identity
from stage import HEARKEN, Stage
from storage import start_bus, start_keyring
from window import opened

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
HOMES = {
    "config": ".config/hearken",
    "state": ".local/state/hearken",
    "keyrings": ".local/share/keyrings",
    "appliance": "appliance/hearken",
    "hub": "hub",
}
FLEET_HOMES = {name: HOMES[name] for name in ("state", "hub")}
FLEET_HUB = "https://10.77.0.1:8470"
INVOKE = "return __TAURI_INTERNALS__.invoke(args[0], args[1])"
WAV = (
    b"RIFF\x64\0\0\0WAVE" + struct.pack("<4sIHHIIHH4sI", b"fmt ", 16, 1, 1, 8000, 16000, 2, 16, b"data", 64) + b"1" * 64
)


def install(stage: Stage, release: Path) -> dict:
    """As if it had been written just now, since timers, the day's minutes and kept calls all expire."""
    for name, home in HOMES.items():
        shutil.copytree(release / name, stage.folder / home, dirs_exist_ok=True)
    stage.config = stage.folder / HOMES["config"] / "hearken.toml"
    # Where it is noon, so that no day ends and no alarm rings meanwhile.
    hours_behind = time.gmtime().tm_hour - 12
    stage.room.env["TZ"] = f"RIG{hours_behind}"
    present = {
        "boot": Path("/proc/sys/kernel/random/boot_id").read_text().strip(),
        "uptime_ms": int(1000 * time.clock_gettime(time.CLOCK_BOOTTIME)),
        "unix_ms": int(1000 * time.time()),
        "day": time.strftime("%F", time.gmtime(time.time() - 3600 * hours_behind)),
    }
    for file in (stage.folder / HOMES["state"]).iterdir():
        text = file.read_text()
        for name, value in present.items():
            text = re.sub(rf'"{name}": [^,\n]+', f'"{name}": {json.dumps(value)}', text)
        file.write_text(text)
    with closing(sqlite3.connect(stage.folder / "hub/hub.sqlite")) as database, database:
        database.execute("UPDATE calls SET erase_at = ?", [int(time.time()) + 3600])
    return json.loads((release / "expected.json").read_text().replace("$HOME", str(stage.folder)))


def assert_holds(found: object, expected: object, place: str) -> None:
    """A later version may have more fields."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert name in found, f"{place}.{name} is gone"
            assert_holds(found[name], value, f"{place}.{name}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), (place, found, expected)
        for index, pair in enumerate(zip(found, expected)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert found == expected, (place, found, expected)


def in_machine(stage: Stage, serial: str, *words: str, mounts: str = "") -> str:
    """Runs a command on the appliance's disk, in a board with that serial number."""
    script = f"""mount -t tmpfs none /sys; mkdir -p /sys/firmware/devicetree/base
        echo {serial} >/sys/firmware/devicetree/base/serial-number; {mounts}
        exec "$@" --config appliance/hearken/hearken.toml"""
    command = ["unshare", "--mount", "sh", "-ec", script, "sh", HEARKEN, *words]
    env = stage.room.env | {"XDG_STATE_HOME": f"{stage.folder}/appliance"}
    done = subprocess.run(command, env=env, cwd=stage.folder, capture_output=True, text=True, timeout=30)
    return done.stdout + done.stderr


class Hub:
    """On TLS from its own authority. Its stages are mocks, so it loads no model."""

    def __init__(self, stage: Stage, key: str) -> None:
        self.stage, self.key, self.office = stage, key, Backoffice()

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        return web.Response(body=WAV) if request.path.endswith("/speech") else await self.office.handle(request)

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Hub"]:
        stage, log = self.stage, self.stage.folder / "hub.log"
        stage.configure(secret_brain="fixture-brain-key")
        with log.open("w") as file:
            options = ["--listen", "0.0.0.0:8470", "--data", f"{stage.folder}/hub"]
            process = stage.spawn(HUB, "serve", *options, stderr=file.fileno())
        await until(lambda: "is ready" in log.read_text() or process.poll() is not None, 60, "the hub")
        assert process.poll() is None, log.read_text()
        trust = aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=stage.folder / "hub/authority.pem"))
        async with serving(self._handle), aiohttp.ClientSession("https://127.0.0.1:8470", connector=trust) as self.http:
            yield self
        process.terminate()
        process.wait()

    async def api(self, method: str, path: str, /, **body: object) -> dict:
        bearer = {"Authorization": f"Bearer {self.key}"}
        async with self.http.request(method, path, headers=bearer, json=body or None) as answer:
            assert answer.ok, (path, await answer.text())
            return await answer.json()

    async def admits(self, client: str, secret: str) -> str:
        async with self.http.post(SESSIONS, headers=identity(client, secret)) as answer:
            return "admitted" if answer.ok else (await answer.json())["error"]["code"]

    async def ask(self, agent: str, text: str) -> str:
        secret = (await self.api("POST", "/v1/sessions", agent_id=agent))["value"]
        async with self.http.ws_connect("/v1/realtime", headers={"Authorization": f"Bearer {secret}"}) as call:
            item = {"type": "message", "role": "user", "content": [{"type": "input_text", "text": text}]}
            await call.send_json({"type": "conversation.item.create", "item": item})
            await call.send_json({"type": "response.create"})
            while (event := await call.receive_json(timeout=30))["type"] != "response.done":
                assert event["type"] != "error", event
            return " ".join(part["transcript"] for item in event["response"]["output"] for part in item["content"])


def assert_signed(office: Backoffice, expected: dict) -> None:
    office.verify(expected["signing_secret"])
    assert office.hooks[-1][2]["authorization"] == expected["authorization"]


async def the_daemon_opens(stage: Stage, release: Path) -> None:
    expected, gpio = install(stage, release), stage.folder / "gpio"
    assert_holds(json.loads(await stage.do("config", "show", "--json")), expected["settings"], "settings")
    await start_bus(stage)
    await start_keyring(stage, expected["keyring_password"].encode())
    gpio.mkdir()
    (gpio / "chip").touch()
    press, *_ = map(pipe, [stage.folder / "event", gpio / "17", gpio / "22"])
    subprocess.run(["cc", "-shared", "-fPIC", "-o", gpio / "shim.so", Path(__file__).with_name("gpio.c")], check=True)
    stage.room.env["LD_PRELOAD"] = str(gpio / "shim.so")
    with chdir(stage.folder):
        stage.launch()
    await until(lambda: stage.service.headers, 30, "the daemon's first request")
    assert_holds(stage.service.headers[0], expected["headers"], "headers")

    status = await stage.shows(lambda status: status["state"] == "idle", 20, "the daemon")
    status["timers"].sort(key=lambda timer: timer["id"])
    assert_holds(status, expected["status"], "status")
    assert {fault["area"] for fault in status["faults"]} <= {"microphone", "loudspeaker"}, status["faults"]
    assert all(0 <= it["seconds"] - it["seconds_left"] < 300 for it in status["timers"] if it["seconds"])
    await stage.do("timer", "set", "1h")
    assert max(timer["id"] for timer in stage.status()["timers"]) == expected["next_timer_id"]

    assert sorted((gpio / "requests").read_text().splitlines()) == expected["gpio"]
    press(b"".join(struct.pack("llHHi", 0, 0, 1, expected["volume_up_key"], value) for value in (1, 0)))
    await stage.shows(lambda now: now["volume"] > status["volume"], 10, "the board's button")
    async with serving((office := Backoffice()).handle):
        await stage.do("tools", "call", "weather", '{"city":"Oslo"}')
    assert_signed(office, expected["daemon_tool"])


async def the_hub_opens(stage: Stage, release: Path) -> None:
    expected = install(stage, release)
    assert_holds(json.loads(await devices(stage, "list", "--json")), expected["devices"], "devices")
    assert (await run(stage, HUB, "keys", "list", "--data", stage.folder / "hub")).stdout.split() == expected["keys"]
    async with Hub(stage, expected["api_key"]).running() as hub:
        for path, answer in expected["api"].items():
            assert_holds(await hub.api("GET", path), answer, path)
        for client, secret, verdict in expected["callers"]:
            assert await hub.admits(client, secret) == verdict, client
        for agent, question, reply in expected["turns"]:
            assert await hub.ask(agent, question) == reply
        assert_signed(hub.office, expected["hub_tool"])
    for name in ("authority.pem", "authority.key", "sealing.key"):
        assert (stage.folder / "hub" / name).read_bytes() == (release / "hub" / name).read_bytes(), name

    for older in release.glob("hub-*"):
        shutil.copyfile(older / "hub.sqlite", stage.folder / "hub/hub.sqlite")
        assert_holds(json.loads(await devices(stage, "list", "--json")), expected["devices"], older.name)
        key = (await run(stage, HUB, "keys", "create", "new", "--data", stage.folder / "hub")).stdout.strip()
        async with Hub(stage, key).running() as hub:
            assert (await hub.api("GET", "/v1/agents/_default"))["name"] == "Default"
            for client, secret, verdict in expected["callers"]:
                assert await hub.admits(client, secret) == verdict, client


async def an_appliance_opens(stage: Stage, release: Path) -> None:
    expected, settings = install(stage, release), stage.folder / "appliance/hearken/hearken.toml"
    for serial, client in expected["machines"].items():
        assert client in in_machine(stage, serial, "identity", "show"), serial
    # It has been applied already, and the owner has changed the settings since.
    before, dropped = settings.read_text(), stage.folder / "dropped.toml"
    dropped.write_text(expected["dropped"])
    assert client in in_machine(stage, serial, "provision", "dropped.toml")
    assert settings.read_text() == before and not dropped.exists()


async def the_app_opens(stage: Stage, release: Path) -> None:
    expected = install(stage, release)
    async with opened(stage, "--kiosk") as window:
        await window.wait("window.__TAURI_INTERNALS__ != null")
        assert await window.run(INVOKE, "unlock", {"pin": "0000"}) == {"failed": "That is not the PIN."}
        assert await window.run(INVOKE, "unlock", {"pin": expected["pin"]}) is None
    assert json.loads((stage.folder / HOMES["state"] / "app.json").read_text())["is_set_up"]


def install_fleet(stage: Stage, release: Path) -> dict:
    for name, home in FLEET_HOMES.items():
        shutil.copytree(release / "fleet" / name, stage.folder / home, dirs_exist_ok=True)
    return json.loads((release / "fleet/expected.json").read_text())


async def assert_fleet_is_whole(stage: Stage, expected: dict) -> None:
    """The device runs already."""
    hub, client = fleet.Hub(stage, url=FLEET_HUB), expected["client_id"]
    hub.key = expected["api_key"]
    await hub.start("approval")
    for path, answer in expected["api"].items():
        assert_holds(await hub.api("GET", path), answer, path)
    await hub.shows(client, lambda device: device["online"] and device["settings"] == "applied", "the device")
    assert (await hub.session(client, expected["first_secret"]))[0] == 401
    await stage.shows(lambda status: status["state"] == "idle", 40, "the daemon")
    await stage.do("talk")
    await stage.shows(lambda status: status["state"] == "listening", 20, "a call")
    (call,) = (await hub.api("GET", "/v1/live"))["data"]
    assert (call["client_id"], call["agent_id"]) == (client, expected["agent_id"])
    assert list(stage.service.enrolled) == expected["gateway_clients"]


async def a_fleet_opens(stage: Stage, release: Path) -> None:
    expected = install_fleet(stage, release)
    impostor = await fleet.Hub(stage, "impostor", FLEET_HUB).start()
    await fleet.enlist(stage, "")
    await stage.fault("another_hub", 30)
    assert_holds((await fleet.settings(stage))["values"], expected["known"]["pushed"], "pushed")
    known = await stage.do("hub", "show", "--json", "--config", stage.config)
    assert_holds(json.loads(known), expected["known"], "known")
    impostor.kill()
    await assert_fleet_is_whole(stage, expected)


async def a_fleet_on_postgres_opens(stage: Stage, release: Path) -> None:
    expected = install_fleet(stage, release)
    (stage.folder / "hub/hub.sqlite").unlink()
    await Cluster(stage).start_postgres()
    url, dump = stage.room.env["HEARKEN_DATABASE_URL"], release / "fleet/postgres.sql"
    restored = await run(stage, POSTGRES / "psql", "--set", "ON_ERROR_STOP=1", "--file", dump, url)
    assert restored.returncode == 0, restored.stderr
    await fleet.enlist(stage, "")
    await assert_fleet_is_whole(stage, expected)


async def a_load_test_opens(stage: Stage, release: Path) -> None:
    (state := stage.folder / HOMES["state"]).mkdir(parents=True)
    shutil.copy(release / "load/load-seed.json", state)
    done = await run(stage, HUB, "load", "--url", stage.service.url, "--calls", 1, "--seconds", 2)
    expected = json.loads((release / "load/expected.json").read_text())
    assert stage.service.enrolled == {expected["client_id"]: expected["secret"]}, done.stderr


def scenario(opens, release: Path) -> Scenario:
    async def play(stage: Stage) -> None:
        await opens(stage, release)

    play.__name__ = f"{opens.__name__}_the_files_of_{release.name}"
    return play


if __name__ == "__main__":
    programs = [
        the_daemon_opens,
        the_hub_opens,
        an_appliance_opens,
        the_app_opens,
        a_fleet_opens,
        a_fleet_on_postgres_opens,
        a_load_test_opens,
    ]
    releases = sorted(file.parent for file in FIXTURES.glob("*/expected.json"))
    main([scenario(opens, release) for release in releases for opens in programs])
