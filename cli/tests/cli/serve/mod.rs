//! `linmon serve`. Every answer that a test gets is held to the OpenAPI description.

mod hosts;
mod ingest;
mod limits;
mod models;
mod nats;
mod process;
mod restarts;
mod settings;
mod stored;

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command};
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use ureq::Agent;
use ureq::http::Request;

static DESCRIPTION: LazyLock<Value> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../../../monitor/openapi.json")).unwrap()
});

const ARRIVAL: &str = r#"{"model":"register", "order":"arrival"}"#;
const BATCHES: &str = r#"{"model":"register", "order":"batches"}"#;

/// The binary, running in a folder. It is killed when this is dropped.
struct Service<'a> {
    dir: &'a Path,
    child: Child,
    address: String,
    agent: Agent,
    token: Option<&'a str>,
}

/// `linmon serve` on a free port, without the settings of whoever runs the tests.
fn serve(dir: &Path, flags: &str) -> Command {
    let mut command = crate::command(dir, format!("serve {flags}").trim());
    command.env_clear().env("LINMON_LISTEN", "0");
    command
}

impl<'a> Service<'a> {
    fn start(dir: &'a Path, flags: &str) -> Self {
        Self::spawn(dir, serve(dir, flags))
    }

    fn spawn(dir: &'a Path, mut command: Command) -> Self {
        let [out, log] = ["out", "log"].map(|name| File::create(dir.join(name)).unwrap());
        let child = command.stdout(out).stderr(log).spawn().unwrap();
        let agent = Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
        let mut service = Self { dir, child, address: String::new(), agent, token: None };
        service.address = eventually(|| {
            assert!(service.child.try_wait().unwrap().is_none(), "{}", service.file("log"));
            Some(service.file("log").split_once("http://")?.1.split_once('/')?.0.to_owned())
        });
        service
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.dir.join(name)).unwrap()
    }

    /// `request` is a method and a path. An answer that is no JSON comes as a string.
    fn try_send(&self, request: &str, body: &str) -> Result<(u16, Value), ureq::Error> {
        let (method, path) = request.split_once(' ').unwrap();
        let request =
            Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let request = self
            .token
            .iter()
            .fold(request, |it, token| it.header("authorization", format!("Bearer {token}")));
        let mut response = self.agent.run(request.body(body)?)?;
        let (status, text) = (response.status().as_u16(), response.body_mut().read_to_string()?);
        let media = response.headers()["content-type"].to_str().unwrap().split(';').next().unwrap();
        let answer = if media == "application/json" {
            serde_json::from_str(&text).unwrap()
        } else {
            text.into()
        };
        assert_is_described((method, path), (status, media), &answer);
        Ok((status, answer))
    }

    #[track_caller]
    fn send(&self, request: &str, body: &str, status: u16) -> Value {
        let (found, answer) = self.try_send(request, body).unwrap();
        assert_eq!(found, status, "{request}: {answer}");
        answer
    }

    #[track_caller]
    fn refuses(&self, request: &str, body: &str, status: u16, cause: &str) {
        let answer = self.send(request, body, status);
        assert!(answer["error"].as_str().unwrap().contains(cause), "{answer}");
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        self.send(&format!("GET {path}"), "", 200)
    }

    #[track_caller]
    fn register(&self, name: &str, registration: &str) {
        self.send(&format!("PUT /v1/objects/{name}"), registration, 201);
    }

    /// Posts [`events`] to a path under `/v1/objects/`, and gives the status.
    #[track_caller]
    fn post(&self, path: &str, script: &str) -> Value {
        self.send(&format!("POST /v1/objects/{path}"), &events(script), 200)["status"].clone()
    }

    /// The verdict, and how many operations are checked and unchecked.
    #[track_caller]
    fn verdict(&self, name: &str) -> Value {
        let object = self.get(&format!("/v1/objects/{name}?wait=60"));
        json!([object["verdict"], object["operations"], object["unchecked"]])
    }

    fn metric(&self, name: &str) -> Option<f64> {
        let (page, name) = (self.get("/metrics"), format!("linmon_{name} "));
        page.as_str()?.lines().find_map(|line| line.strip_prefix(&name)?.parse().ok())
    }

    fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Sends SIGTERM, and gives what it printed.
    fn stop(mut self) -> String {
        self.signal("TERM");
        assert_eq!(self.child.wait().unwrap().code(), Some(0));
        self.file("out")
    }
}

impl Drop for Service<'_> {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}

/// JSON Lines for a script such as `a invoke write 1, a ok write`: process, type, `f` and value.
fn events(script: &str) -> String {
    let event = |event: &str| {
        let words: Vec<_> = event.split_whitespace().collect();
        let value = words.get(3).map_or(Value::Null, |it| serde_json::from_str(it).unwrap());
        format!(
            "{}\n",
            json!({"process": words[0], "type": words[1], "f": words[2], "value": value})
        )
    };
    script.split_terminator(',').map(event).collect()
}

#[track_caller]
fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(120), "it never happened");
        thread::sleep(Duration::from_millis(2));
    }
}

fn resolved(value: &Value) -> &Value {
    value["$ref"].as_str().map_or(value, |path| DESCRIPTION.pointer(&path[1..]).unwrap())
}

fn assert_is_described((method, path): (&str, &str), (status, media): (u16, &str), answer: &Value) {
    let segments: Vec<_> = path.split('?').next().unwrap().split('/').collect();
    let matches = |template: &str| {
        template.split('/').count() == segments.len()
            && template.split('/').zip(&segments).all(|(a, b)| a == *b || a.starts_with('{'))
    };
    let item = DESCRIPTION["paths"].as_object().unwrap().iter().find(|it| matches(it.0));
    let Some(operation) = item.and_then(|it| it.1.get(method.to_lowercase())) else {
        return assert!(matches!(status, 404 | 405), "{method} {path} is not described");
    };
    let schema = &resolved(&operation["responses"][status.to_string()])["content"][media]["schema"];
    assert!(schema.is_object(), "{status} with {media} is not described for {method} {path}");
    assert_fits(answer, resolved(schema));
}

/// A field has to be described, unless the schema says outright that there are others.
fn assert_fits(value: &Value, schema: &Value) {
    schema["enum"].as_array().inspect(|choices| assert!(choices.contains(value), "{value}"));
    value
        .as_array()
        .into_iter()
        .flatten()
        .for_each(|it| assert_fits(it, resolved(&schema["items"])));
    for name in schema["required"].as_array().into_iter().flatten() {
        assert!(value.get(name.as_str().unwrap()).is_some(), "{value} lacks {name}");
    }
    if schema["properties"].is_object() && schema["additionalProperties"] != true {
        for (name, field) in value.as_object().unwrap() {
            assert_fits(field, schema["properties"].get(name).expect(name));
        }
    }
}
