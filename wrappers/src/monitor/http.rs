//! The settings of the monitor's HTTP service.

use std::net::SocketAddr;

use linmon_monitor::UserModel;
use linmon_monitor::service::{Limits, Server, Token};

use super::builder::Builder;
use super::running::Monitor;

impl Builder {
    /// Serves the metrics, the verdicts, the witnesses and a status page on `address`, such as
    /// `"127.0.0.1:9464"`.
    ///
    /// A port alone is on loopback, and port 0 picks a free one (see [`Monitor::local_addr`]). On any other
    /// address than loopback, the witnesses are closed unless there is a [`token`](Self::token).
    pub fn listen(mut self, address: impl ToString) -> Self {
        (self.http.address, self.http.waits) = (Some(address.to_string()), false);
        self
    }

    /// As [`listen`](Self::listen), but an address that is in use does not keep the monitor from starting.
    /// It is logged, and tried twice a second until it is free.
    pub fn listen_when_free(mut self, address: impl ToString) -> Self {
        (self.http.address, self.http.waits) = (Some(address.to_string()), true);
        self
    }

    /// Lets programs elsewhere register objects and post their events where it [listens](Self::listen), as
    /// `linmon serve` does. On any other address than loopback, that needs a [`token`](Self::token).
    ///
    /// Such objects outlive a restart if there is a [`witness_dir`](Self::witness_dir) for their journals.
    /// While that cannot be written, their requests are refused.
    pub fn ingest(mut self) -> Self {
        self.http.ingests = true;
        self
    }

    /// Lets an object that is [posted](Self::ingest) be registered with `model`, by its [name](UserModel::name). That hides a
    /// built-in model of the same name.
    pub fn model(mut self, model: impl Into<UserModel>) -> Self {
        self.http.models.push(model.into());
        self
    }

    /// Makes the witnesses and ingest need `Authorization: Bearer` with this secret.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.http.token = Some(Token(token.into()));
        self
    }

    /// Sets what the HTTP service takes from its clients.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.http.limits = limits;
        self
    }
}

impl Monitor {
    /// Where it [listens](Builder::listen), if it does.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.server.as_ref().and_then(Server::address)
    }
}
