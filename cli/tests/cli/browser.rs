//! The page of a witness in headless Chromium, which `chromedriver` drives on loopback.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::linmon;

struct Browser {
    driver: Child,
    port: u16,
    /// The path of the session, once there is one.
    session: String,
}

impl Browser {
    fn start() -> Self {
        let driver = Command::new("chromedriver").arg("--port=0").stdout(Stdio::piped()).spawn();
        let mut driver = driver.expect("chromedriver and Chromium have to be installed");
        let mut lines = BufReader::new(driver.stdout.take().unwrap()).lines().map_while(Result::ok);
        let port = lines.find_map(|line| {
            line.split_once("successfully on port ")?.1.trim_end_matches('.').parse().ok()
        });
        std::thread::spawn(move || lines.for_each(drop));
        let mut browser = Self { driver, port: port.unwrap(), session: "/session".into() };

        let mut args = vec![
            "--headless",
            "--disable-gpu",
            "--disable-background-networking",
            "--disable-component-update",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--window-size=1100,800",
        ];
        // Chromium has no sandbox for root, and does not start until told so.
        args.extend(
            (Command::new("id").arg("-u").output().unwrap().stdout == b"0\n")
                .then_some("--no-sandbox"),
        );
        let options =
            json!({"goog:chromeOptions": {"args": args}, "goog:loggingPrefs": {"browser": "ALL"}});
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": options}}));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    fn request(&self, method: &str, path: &str, body: &str) -> std::io::Result<Value> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port))?;
        let (session, length) = (&self.session, body.len());
        write!(
            stream,
            "{method} {session}{path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {length}\r\n\r\n{body}"
        )?;
        let mut reply = BufReader::new(stream);
        reply.by_ref().lines().map_while(Result::ok).find(String::is_empty);
        Ok(serde_json::Deserializer::from_reader(reply)
            .into_iter()
            .next()
            .transpose()?
            .unwrap_or_default())
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let value = self.request("POST", path, &body.to_string()).unwrap()["value"].take();
        assert!(value.get("error").is_none(), "{path}: {value}");
        value
    }

    fn eval(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    /// The text of what `selector` finds and the page shows.
    fn visible(&self, selector: &str) -> Vec<String> {
        let all = format!("[...document.querySelectorAll('{selector}')]");
        serde_json::from_value(
            self.eval(&format!("{all}.filter(e => e.checkVisibility()).map(e => e.innerText)")),
        )
        .unwrap()
    }

    /// Opens the page of the violation in a history of `model`.
    fn show(&self, model: &str, history: &Value) {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("history"), history.to_string()).unwrap();
        let result =
            linmon(dir.path(), &format!("check --model {model} --witness-dir . --json history"))
                .lines();
        self.open(dir.path(), result[0]["witness"].as_str().unwrap());
    }

    /// Opens the page of the dump `witness` in `dir`.
    fn open(&self, dir: &Path, witness: &str) {
        let shown = linmon(dir, &format!("show --html page.html {witness}"));
        assert_eq!(shown.status, 0, "{shown:?}");
        self.post("/url", json!({"url": format!("file://{}/page.html", dir.display())}));

        assert_eq!(self.eval("performance.getEntriesByType('resource').length"), 0);
        assert_eq!(
            self.post("/se/log", json!({"type": "browser"})),
            json!([]),
            "something was blocked"
        );
        assert_eq!(self.eval("document.documentElement.scrollWidth <= innerWidth"), true);
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = (self.request("DELETE", "", ""), self.driver.kill(), self.driver.wait());
    }
}

fn inversion(old: &str, new: &str) -> Value {
    json!([
        {"process": 0, "f": "write", "input": old, "call": 0, "return": 1},
        {"process": 0, "f": "write", "input": new, "call": 2, "return": 9},
        {"process": new, "f": "read", "output": new, "call": 3, "return": 4},
        {"process": 2, "f": "read", "output": old, "call": 5, "return": 6},
    ])
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn the_page_works_in_a_browser() {
    let browser = Browser::start();
    browser.show("register", &inversion("a", "b"));
    assert_eq!(browser.visible(".lane").len(), 3);
    assert_eq!(browser.visible(".culprit"), [r#"culprit read() -> "a""#]);
    assert_eq!(
        browser.visible("table:not(#origins) tr").len(),
        5,
        "a heading, the start and three steps"
    );
    assert!(browser.visible(".tip").is_empty());

    let tab =
        json!([{"type": "keyDown", "value": "\u{e004}"}, {"type": "keyUp", "value": "\u{e004}"}]);
    browser.post("/actions", json!({"actions": [{"type": "key", "id": "keys", "actions": tab}]}));
    assert!(browser.visible(".op:focus .tip")[0].contains("State after it"));
    let point = json!([{"type": "pointerMove", "origin": browser.eval("document.querySelector('.culprit')"), "x": 0, "y": 0}]);
    browser.post(
        "/actions",
        json!({"actions": [{"type": "pointer", "id": "mouse", "actions": point}]}),
    );
    assert!(browser.visible(".culprit .tip")[0].contains(r#"State where the order ends: "b""#));

    let markup = [
        "</code></title><script>window.ran = 1</script>",
        "'><img src=x onerror=window.ran=1>&lt;",
    ];
    browser.show("register", &inversion(markup[0], markup[1]));
    assert_eq!(
        browser.eval("[window.ran, document.querySelector('script, img')]"),
        json!([null, null])
    );
    assert!(markup.iter().all(|text| browser.visible("main")[0].contains(text)));

    origins_stay_text(&browser, &markup.concat());

    let write = |at: u64| json!({"process": at % 50, "f": "write", "input": format!("{at:x<2000}"), "call": at, "return": at + 3});
    let long = (0..3000)
        .map(write)
        .chain([json!({"f": "read", "output": 0, "call": 4000, "return": 4000})]);
    browser.show("register", &long.collect());
    browser.eval("document.querySelector('details').open = true");
    assert_eq!(browser.visible(".culprit").len(), 2, "in the witness and in its context");
    assert_eq!(browser.eval("document.documentElement.scrollWidth <= innerWidth"), true);
}

/// Puts `markup` and control characters into the extra fields of a record, and then into every text of a dump's origins.
fn origins_stay_text(browser: &Browser, markup: &str) {
    let (hostile, spelt) = (format!("{markup}\u{202e}\u{7}"), format!("{markup}\\u{{202e}}"));
    let assert_text = |count: usize| {
        let made = browser.eval("[window.ran, document.querySelector('script, img')]");
        assert_eq!(made, json!([null, null]));
        let all = browser.eval("document.documentElement.textContent");
        assert!(!all.as_str().unwrap().contains(['\u{202e}', '\u{7}', '\u{1b}']));
        let table = browser.visible("#origins").concat();
        assert_eq!(table.matches(&spelt).count(), count, "{table}");
    };
    let short = "<img src=x onerror=window.ran=1>\u{1b}[2J";
    let mut history = inversion("a", "b");
    (history[3]["trace_id"], history[3][short]) = (hostile.clone().into(), short.into());
    browser.show("register", &history);
    assert_text(1);

    let origins = [
        json!({"site": hostile, "thread": 1, "thread_name": short, "label": hostile, "time": short}),
        json!({"file": hostile, "line": 1, "received": short}),
    ];
    let read = |origin| json!({"f": "read", "output": 1, "call": 0, "return": 1, "origin": origin});
    let dump =
        json!({"format": 4, "model": "register", "culprit": 0, "operations": origins.map(read)});
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.json"), dump.to_string()).unwrap();
    browser.open(dir.path(), "dump.json");
    assert_text(3);
}
