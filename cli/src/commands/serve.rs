use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};
use clap::ArgAction;
use clap::builder::BoolishValueParser;
use linmon::{Budget, Builder, Limits, Monitor, UserModel, Worker};

use crate::output::{self, ExitStatus, say};
use crate::units::{seconds, size};
use crate::{catalogue, config, logging, signals};

/// How long one batch of a few thousand operations may take to check.
const BATCH_TIME: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
pub(crate) struct ServeArgs {
    /// A TOML file, whose keys are the other flags. Flags and the environment win over it
    #[arg(long, env = "LINMON_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// A port alone is on loopback. Any other address needs a token
    #[arg(long, env = "LINMON_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:9464")]
    listen: String,
    /// Where witnesses and journals are kept
    #[arg(long, env = "LINMON_WITNESS_DIR", value_name = "D", default_value = "witnesses")]
    witness_dir: PathBuf,
    /// A folder of models in Lua. An object is registered with `seats` for its seats.lua
    #[arg(long, env = "LINMON_MODELS", value_name = "D")]
    models: Option<PathBuf>,
    /// Holds the token for ingest and witnesses. LINMON_TOKEN can give the token itself
    #[arg(long, env = "LINMON_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// How the log is written
    #[arg(long, env = "LINMON_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: logging::Format,
    /// Leave keys and values out of witnesses
    #[arg(long, env = "LINMON_REDACT", value_name = "BOOL", default_value = "false")]
    #[arg(action = ArgAction::Set, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    redact: bool,
    /// Check a key again after a violation, so that the count shows whether the fault goes on
    #[arg(long, env = "LINMON_RECHECK", value_name = "BOOL", default_value = "false")]
    #[arg(action = ArgAction::Set, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    recheck: bool,
    /// Verifier threads [default: one for each core]
    #[arg(long, env = "LINMON_THREADS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The memory for checking one object
    #[arg(long, env = "LINMON_MEMORY", value_name = "SIZE", default_value = "256M", value_parser = size)]
    memory: usize,
    /// Files in the witness folder
    #[arg(long, env = "LINMON_MAX_DUMPS", value_name = "N", default_value = "256")]
    max_dumps: u64,
    /// Their size in all
    #[arg(long, env = "LINMON_MAX_DUMP_SIZE", value_name = "SIZE", default_value = "64M", value_parser = size)]
    max_dump_size: usize,
    /// The body of a request
    #[arg(long, env = "LINMON_MAX_BODY", value_name = "SIZE", default_value = "4M", value_parser = size)]
    max_body: usize,
    /// Registered objects
    #[arg(long, env = "LINMON_MAX_OBJECTS", value_name = "N", default_value = "256")]
    max_objects: usize,
    /// Open operations of one object
    #[arg(long, env = "LINMON_MAX_OPEN", value_name = "N", default_value = "4096")]
    max_open: usize,
    /// Events that wait to be checked. One object may have a quarter
    #[arg(long, env = "LINMON_MAX_BACKLOG", value_name = "SIZE", default_value = "64M", value_parser = size)]
    max_backlog: usize,
    /// Connections at once
    #[arg(long, env = "LINMON_MAX_CONNECTIONS", value_name = "N", default_value = "512")]
    max_connections: NonZeroUsize,
    /// Seconds for the head of a request, as many for its body, and to be idle
    #[arg(long, env = "LINMON_REQUEST_TIMEOUT", value_name = "S", default_value = "30", value_parser = seconds)]
    request_timeout: Duration,
    #[command(flatten)]
    broker: crate::nats::NatsArgs,
    /// Which of how many workers this is, from 0 [default: 0/1]
    #[arg(long, env = "LINMON_SHARD", value_name = "I/N", value_parser = shard)]
    shard: Option<(usize, usize)>,
}

fn shard(text: &str) -> Result<(usize, usize), &'static str> {
    let shard =
        text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
    shard.filter(|(index, count)| index < count).ok_or("expected I/N with I below N, such as 0/2")
}

pub(crate) fn run(given: ServeArgs) -> Result<ExitStatus> {
    // The token in the environment wins over a file that only the TOML file names.
    let token = env::var_os("LINMON_TOKEN").filter(|_| given.token_file.is_none());
    let args = given.config.as_deref().map(config::with_file).transpose()?.unwrap_or(given);
    let token = match (token, &args.token_file) {
        (Some(token), _) => Some(token.to_string_lossy().into_owned()),
        (None, None) => None,
        (None, Some(path)) => Some(
            fs::read_to_string(path)
                .with_context(|| format!("cannot read the token in {}", path.display()))?,
        ),
    };
    ensure!(args.shard.is_none() || args.broker.nats().is_some(), "--shard needs --nats");
    logging::start(args.log_format);

    let stopped = signals::stop_requests()?;

    let token = token.as_deref().map(|it| it.trim_start_matches('\u{feff}').trim());
    let models = args.models.as_ref().map(UserModel::lua_files_in).transpose()?;
    let builder = models.into_iter().flatten().fold(args.builder(), Builder::model);
    let monitor = token.into_iter().fold(builder, Builder::token).start()?;
    if let Some(address) = monitor.local_addr() {
        tracing::info!(%address, "serving http://{address}/");
    }
    let _: Result<(), _> = stopped.recv();
    tracing::info!("stopping, once all that was accepted is checked");
    for (name, outcome) in monitor.finish().iter() {
        say(output::describe_without_values(name, outcome))?;
    }
    Ok(ExitStatus::Yes)
}

impl ServeArgs {
    fn builder(&self) -> Builder {
        let limits = Limits::default()
            .body(self.max_body)
            .objects(self.max_objects)
            .open(self.max_open)
            .backlog(self.max_backlog)
            .connections(self.max_connections.get())
            .request_timeout(self.request_timeout);
        let (cores, redact) = (thread::available_parallelism().map_or(1, usize::from), self.redact);
        let (index, count) = self.shard.unwrap_or((0, 1));
        let worker =
            self.broker.nats().map(|nats| catalogue::equip(Worker::new(nats).shard(index, count)));
        let builder = Monitor::builder();
        let builder = if self.recheck { builder.recheck_after_violation() } else { builder };
        worker
            .into_iter()
            .fold(builder, Builder::worker)
            .listen(&self.listen)
            .ingest()
            .limits(limits)
            .verifier_threads(self.threads.map_or(cores, usize::from))
            .budget(Budget::default().time(BATCH_TIME).memory(self.memory))
            .witness_dir(&self.witness_dir)
            .dump_limit(self.max_dumps, self.max_dump_size as u64)
            .redact(move |_| redact)
    }
}
