//! The flags that say how to reach a broker.

use std::path::PathBuf;

use linmon::Nats;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "NATS")]
#[group(id = "broker")]
pub(crate) struct NatsArgs {
    /// A server with JetStream, such as nats://127.0.0.1:4222. It can have user:password@ or token@
    #[arg(long, env = "LINMON_NATS", value_name = "URL", hide_env_values = true)]
    nats: Option<String>,
    /// What the names of its streams and subjects begin with
    #[arg(long, env = "LINMON_NATS_NAME", value_name = "NAME", default_value = "linmon")]
    nats_name: String,
    /// A .creds file, or the seed of an NKey
    #[arg(long, env = "LINMON_NATS_CREDENTIALS", value_name = "FILE")]
    nats_credentials: Option<PathBuf>,
    /// Require TLS, and trust these authorities
    #[arg(long, env = "LINMON_NATS_CA", value_name = "PEM")]
    nats_ca: Option<PathBuf>,
    /// Require TLS, and show this certificate
    #[arg(long, env = "LINMON_NATS_CERT", value_name = "PEM")]
    nats_cert: Option<PathBuf>,
    /// Its key, if that is in a file of its own
    #[arg(long, env = "LINMON_NATS_KEY", value_name = "PEM")]
    nats_key: Option<PathBuf>,
    /// What a stream keeps, if this process creates it
    #[arg(long, env = "LINMON_NATS_RETENTION", value_name = "SIZE", default_value = "1G", value_parser = crate::units::size)]
    nats_retention: usize,
    /// For how many seconds it keeps batches
    #[arg(long, env = "LINMON_NATS_MAX_AGE", value_name = "S", default_value = "86400", value_parser = crate::units::seconds)]
    nats_max_age: std::time::Duration,
}

impl NatsArgs {
    pub(crate) fn nats(&self) -> Option<Nats> {
        let nats = Nats::new(self.nats.as_ref()?).name(&self.nats_name);
        let nats = nats.retention(self.nats_retention as u64, self.nats_max_age);
        let nats = self.nats_credentials.iter().fold(nats, Nats::credentials);
        let nats = self.nats_ca.iter().fold(nats, Nats::root_certificates);
        let with_key = |nats: Nats, cert| {
            nats.client_certificate(cert, self.nats_key.as_ref().unwrap_or(cert))
        };
        Some(self.nats_cert.iter().fold(nats, with_key))
    }
}
