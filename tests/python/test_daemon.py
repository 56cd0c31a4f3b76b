"""`synfab serve` under other people's clients: PyVISA, a browser, and two parsers."""

import contextlib
import json
import os
import shutil
import subprocess
import urllib.error
import urllib.request

import openapi_spec_validator
import pytest
import pyvisa
from openapi_schema_validator import OAS31Validator
from prometheus_client.openmetrics.parser import text_string_to_metric_families
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

SYNFAB = os.environ["SYNFAB"]
TOKEN = "0123456789abcdef0123"
PATIENCE_S = 300


class Daemon:
    def __init__(self, process):
        self.process = process
        first = json.loads(process.stdout.readline())
        self.url, self.scpi = first["http"], first["scpi"]

    def text(self, path, method="GET", body=None):
        headers = {
            "Content-Type": "application/json",
            "Authorization": f"Bearer {TOKEN}",
        }
        data = body and json.dumps(body).encode()
        request = urllib.request.Request(self.url + path, data, headers, method=method)
        try:
            answer = urllib.request.urlopen(request, timeout=PATIENCE_S)
        except urllib.error.HTTPError as refusal:
            answer = refusal
        with answer:
            return answer.status, answer.read().decode()

    def api(self, route, method="GET", body=None):
        return json.loads(self.text(f"/api/v1/{route}", method, body)[1])


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    data = tmp_path_factory.mktemp("calibrated")
    subprocess.run([SYNFAB, "calibrate", "--sim", "--data", data], check=True)
    return data


@contextlib.contextmanager
def serving(data, *options):
    ports = ["--listen", "127.0.0.1:0", "--scpi", "127.0.0.1:0"]
    command = [SYNFAB, "serve", "--sim", "--json", "--data", data, *ports, *options]
    env = {**os.environ, "SYNFAB_TOKEN": TOKEN}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=env) as process:
        try:
            yield Daemon(process)
        finally:
            process.terminate()


@pytest.fixture
def daemon(calibrated, tmp_path):
    with serving(shutil.copytree(calibrated, tmp_path / "data")) as daemon:
        assert daemon.api("jobs/1?wait=true")["state"] == "done"
        yield daemon


@pytest.fixture
def fabric(daemon):
    host, port = daemon.scpi.split(":")
    with pyvisa.ResourceManager("@py").open_resource(
        f"TCPIP::{host}::{port}::SOCKET",
        read_termination="\n",
        timeout=1000 * PATIENCE_S,
    ) as fabric:
        fabric.write(f'SYST:TOK "{TOKEN}"')
        yield fabric


def test_pyvisa_connects_and_reads_the_matrix(daemon, fabric):
    maker, model, chip, _ = fabric.query("*IDN?").split(",")
    assert (maker, model, chip) == ("synfab", "fabric-simulated", "chip-1")
    link, channel = fabric.query_ascii_values("CONN:ADD? 1,4,2", "d")
    assert fabric.query("connection:add 2.000000, 7, 5;*OPC?") == "1"
    assert fabric.query(f"CONN:STAT? {link};COUN?") == "CONNECTED;2"
    assert fabric.query_ascii_values("CONN:LIST?", "d")[:6] == [
        2,
        link,
        1,
        4,
        2,
        channel,
    ]
    predicted, measured = fabric.query_ascii_values(f"CONN:POW? {link}")
    assert measured == pytest.approx(predicted, abs=1)
    transfer = daemon.api("matrices")[2]["transfer"]
    powers = [10 ** (db / 10) for db in fabric.query_ascii_values("FETC:MATR? 3")]
    assert powers == pytest.approx([it for row in transfer for it in row], rel=1e-3)
    assert fabric.query("*RST;:INIT:CHEC;*OPC?;:CONN:COUN?") == "1;2"
    assert fabric.query("SYST:STOP;READ?;RES;*WAI;READ?") == "0;1"
    fabric.write(f"CONN:DEL {link}")
    assert fabric.query("SYST:ERR?") == '0,"No error"'
    assert [it["input"] for it in daemon.api("connections")] == [2]


def test_pyvisa_gets_errors_in_order_and_nothing_changes(fabric):
    fabric.write("CONN:ADD 1,4,2")
    mistakes = {
        "CONN:MELT": "-113,",
        "CONN:ADD 2,7": "-109,",
        "CONN:ADD 2,7,5,MOVE,1": "-108,",
        "CONN:ADD 2,7,5,5,6": "-224,",
        "CONN:ADD 2,9,5": '-222,"Data out of range;there is no output 9',
        "CONN:ADD 2,7,4.5": "-222,",
        "CONN:ADD 1,5,3": '-221,"Settings conflict;',
        "CONN:DEL 1,2": "-108,",
        "INIT:CAL": "-221,",
    }
    for line in mistakes:
        fabric.write(line)
    for line, error in mistakes.items():
        assert fabric.query("SYST:ERR?").startswith(error), line
    assert fabric.query("CONN:ADD? 1,5,3") == "0,0"
    assert fabric.query("CONN:POW? 99;*TST?") == "9.91E+37;0"
    assert len(fabric.query_ascii_values("FETC:SPEC?")) > 200
    for _ in range(40):
        fabric.write("NONSENSE")
    assert fabric.query("SYST:ERR:COUN?;*ESR?") == "32;48"
    assert fabric.query(" *CLS;:SYST:ERR?;:CONN:COUN?;") == '0,"No error";1'


def test_answers_follow_the_openapi_document(daemon):
    document = json.loads(daemon.text("/openapi.json")[1])
    openapi_spec_validator.validate(document)

    def validate(value, content):
        schema = content["content"]["application/json"]["schema"]
        OAS31Validator({**schema, "components": document["components"]}).validate(value)

    ends = {"input": 1, "output": 4, "channel": 2}
    reads = "status connections connections/{id} jobs jobs/{id} matrices spectrum runs"
    for method, route, body in [
        ("post", "connections", ends),
        ("post", "connections", ends),
        ("post", "jobs", {"kind": "run", "requests": [ends], "if_live": "wait"}),
        *[("get", route, None) for route in reads.split()],
        *[("get", route, None) for route in ["bench", "health"]],
        ("put", "settings", {"settings": {"input": 2}}),
        ("put", "settings", {"settings": {"mzi.1.mw": 5}}),
        ("put", "connections", [ends, {**ends, "channel": 3, "output_channel": 3}]),
        ("post", "stop", None),
    ]:
        path = f"/api/v1/{route}"
        operation = document["paths"][path][method]
        if body:
            validate(body, operation["requestBody"])
        status, text = daemon.text(path.format(id=1), method.upper(), body)
        validate(json.loads(text), operation["responses"][str(status)])


def closed(schema):
    """`schema`, in which an object may have only the fields that are described."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    copy = {key: closed(item) for key, item in schema.items()}
    if "$ref" in copy or copy.get("type") == "object":
        copy["unevaluatedProperties"] = False
    if "allOf" in schema:
        # The parts describe one object between them.
        copy["allOf"] = [
            {key: item for key, item in part.items() if key != "unevaluatedProperties"}
            for part in copy["allOf"]
        ]
    return copy


def test_openapi_describes_every_field_of_every_result(daemon):
    schemas = json.loads(daemon.text("/openapi.json")[1])["components"]["schemas"]
    schemas = {name: closed(schema) for name, schema in schemas.items()}
    for schema in schemas.values():
        schema.pop("unevaluatedProperties", None)
    ends = {"input": 1, "output": 4, "channel": 2}
    settings = {"rings": [2], "j_ghz": [0.3], "detunings_ghz": [-0.5, 0, 0.5]}
    sweep = {"name": "laser.ghz", "first": 193400, "last": 193425, "step": 0.2}
    for name, job in [
        ("CalibrationResult", {"kind": "calibrate"}),
        ("MeasureResult", {"kind": "measure", "settings": settings}),
        ("DesignResult", {"kind": "design", "requests": [ends]}),
        ("RunResult", {"kind": "run"}),
        ("CheckResult", {"kind": "check"}),
        ("InspectResult", {"kind": "inspect"}),
        ("SweepResult", {"kind": "sweep", **sweep}),
        ("SetResult", {"kind": "set", "settings": {"laser.on": True}}),
    ]:
        ended = daemon.api("jobs?wait=1", "POST", job)
        assert ended["state"] == "done", ended
        for described, value in [(name, ended["result"]), ("Job", ended)]:
            schema = closed({"$ref": f"#/components/schemas/{described}"})
            schema["components"] = {"schemas": schemas}
            OAS31Validator(schema).validate(value)
            assert not OAS31Validator(schema).is_valid({**value, "undescribed": 1})


def test_prometheus_reads_the_metrics(daemon):
    ends = {"input": 1, "output": 4, "channel": 2}
    link = daemon.api("connections?wait=true", "POST", ends)
    families = text_string_to_metric_families(daemon.text("/metrics")[1])
    values = {
        (sample.name, *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }
    assert values["synfab_connections", "connected"] == 1
    assert values["synfab_connection_predicted_db", "1"] == link["predicted_db"]
    assert values["synfab_decision_seconds_count",] == 1
    assert values["synfab_calibration_age_seconds", "smatrix"] > 0


class Page:
    def __init__(self, browser):
        self.browser = browser
        stale = [StaleElementReferenceException]
        self.wait = WebDriverWait(browser, PATIENCE_S, 0.1, stale)

    def find(self, css):
        return self.browser.find_element(By.CSS_SELECTOR, css)

    def shows(self, css, words):
        self.wait.until(lambda _: words in self.find(css).text, f"{css}: {words}")

    def click(self, css):
        self.wait.until(lambda _: self.find(css).click() is None, css)

    def submit(self, form, **choices):
        for name, text in choices.items():
            field = self.find(f"#{form} [name={name}]")
            if field.tag_name == "select":
                Select(field).select_by_visible_text(text)
            else:
                field.clear()
                field.send_keys(text)
        self.find(f"#{form} button").send_keys("\n")


@pytest.fixture
def page():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or shutil.which(
        "chromium-browser"
    )
    for flag in [
        "--headless",
        "--window-size=1280,900",
        "--disable-background-networking",
    ]:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Without a driver's path, Selenium would download one.
    driver = shutil.which("chromedriver")
    assert driver and options.binary_location, "install chromium and chromium-driver"
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield Page(browser)


def test_the_page_connects_runs_jobs_and_stops(daemon, page):
    page.browser.get(daemon.url.replace("//", f"//me:{TOKEN}@"))
    page.shows("#phase", "ready")
    page.submit("connect", input="1", output="4", channel="2")
    page.shows("#connections", "connected")
    page.shows("#fabric", "ch 2")
    page.shows("#matrices", "Ring 8")
    page.shows("#spectrum", "Power, dBm")
    page.shows("#calibrations", "smatrix")
    assert page.browser.get_log("browser") == []
    loaded = "return performance.getEntriesByType('resource').map(it => it.name)"
    assert all(daemon.url[7:] in it for it in page.browser.execute_script(loaded))

    page.submit("connect", output="5", channel="3")
    page.shows("#connect output", "Refused")
    page.click("#disconnect-1")
    page.shows("#connections", "No connections")
    assert daemon.api("connections") == []

    page.submit("job", work="Run the paper's traffic")
    run = page.wait.until(lambda _: daemon.api("jobs")[-1]["run"])
    page.click(f"#runs a[href$='/{run}/report']")
    page.shows("main", "Established")
    page.browser.back()

    page.submit("job", work="Calibrate everything", if_live="wait")
    page.shows("#jobs", "queued")
    page.browser.execute_script("scrollTo(0, document.body.scrollHeight)")
    top = "return arguments[0].getBoundingClientRect().top"
    assert 0 <= page.browser.execute_script(top, page.find("#stop")) < 50
    page.click("#stop")
    page.shows("#notices", "heaters are off")
    page.shows("#connections", "off")
    assert not page.find("#connect output").is_displayed()
    assert daemon.api("jobs")[-1]["state"] == "cancelled"

    daemon.process.terminate()
    page.shows("#lost", "No answer")


def test_the_page_sets_sweeps_and_measures_on_a_narrow_screen(page, tmp_path):
    with serving(tmp_path / "data", "--by-hand", "--profile=fabric-2") as daemon:
        size = {"width": 400, "height": 800, "deviceScaleFactor": 1, "mobile": True}
        page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        page.browser.get(daemon.url.replace("//", f"//me:{TOKEN}@"))
        page.shows("#phase", "manual")
        page.shows("#verdict", "Not measured")
        page.shows("#powers", "dark")
        page.submit("set", name="laser.on", value="true")
        page.shows("#powers", "dBm")
        page.shows("#outputs", "6.0 dBm")
        page.submit("set", name="mzi.1.mw", value="900")
        page.shows("#set output", "limits.heater_mw")
        page.submit("sweep", name="mzi.1.mw", first="0", last="70", step="2")
        page.shows("#result", "The power for π")
        page.submit("measure", ring="2", j_ghz="0.4", note="<b>first</b>")
        page.shows("#result", "Ring 2: lines against detuning")
        page.shows("#verdict", "good")
        assert "<b>first</b>" in [run["note"] for run in daemon.api("runs")]
        page.submit("connect", input="1", output="2", channel="3", output_channel="3")
        page.shows("#connections", "connected")
        right = "return arguments[0].getBoundingClientRect().right"
        assert page.browser.execute_script(right, page.find("#disconnect-1")) <= 400
        assert page.browser.execute_script("return document.body.scrollWidth") <= 400
