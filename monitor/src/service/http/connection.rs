//! Connections: how many there are, how slow they may be, and how they end.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use axum::http::Method;
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{self, AsyncRead, AsyncWriteExt, ReadBuf};
use tokio::net::tcp::ReadHalf;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutWriter;

use super::service::Service;
use crate::runtime::lock;

/// The most bytes in the head of a request.
const LONGEST_HEAD: usize = 64 << 10;

/// The most bytes in one read. hyper grows a connection's buffer whenever a read fills it, and it starts
/// with 8 KiB.
const LONGEST_READ: usize = 8000;

/// Past the limit, this many connections more get one quick answer. Any others are closed at once.
const MOST_OVER: usize = 64;

/// How long a connection past the limit may take, and how long a client may go on sending after it has been refused.
const BRIEF: Duration = Duration::from_secs(2);

/// Serves `routes`, and past the limit on connections, `when_crowded`.
pub(super) async fn accept(
    listener: TcpListener,
    [routes, when_crowded]: [Router; 2],
    service: Arc<Service>,
) {
    let limits = service.limits;
    let [within, over] =
        [limits.connections, MOST_OVER].map(|count| Arc::new(Semaphore::new(count)));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // The process may be out of files, and trying again at once would spin.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        let (permit, routes, patience) = match within.clone().try_acquire_owned() {
            Ok(permit) => (permit, routes.clone(), Some(limits.timeout)),
            Err(_) => match over.clone().try_acquire_owned() {
                Ok(permit) => (permit, when_crowded.clone(), None),
                Err(_) => {
                    service.count_refusal();
                    continue;
                }
            },
        };
        let service = service.clone();
        tokio::spawn(async move {
            converse(stream, routes, patience, &service).await;
            drop(permit);
        });
    }
}

/// Serves one connection: without `patience`, for one request.
async fn converse(
    mut stream: TcpStream,
    routes: Router,
    patience: Option<Duration>,
    service: &Service,
) {
    drop(stream.set_nodelay(true));
    let limit = patience.unwrap_or(BRIEF);
    let (reader, writer) = stream.split();
    let mut writer = Box::pin(TimeoutWriter::new(writer));
    writer.as_mut().set_timeout_pinned(Some(limit));
    let (head, routes) =
        (&HeadStart(Mutex::new(Some(Vec::new()))), TowerToHyperService::new(routes));
    let socket = TokioIo::new(io::join(ShortReads(reader, head), writer));
    let answer = service_fn(|request| {
        *lock(&head.0) = None;
        let response = routes.call(request);
        async move {
            let response = response.await;
            *lock(&head.0) = Some(Vec::new());
            response
        }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(limit)
        .max_buf_size(LONGEST_HEAD)
        .keep_alive(patience.is_some())
        .half_close(true)
        .serve_connection(socket, answer);
    let error = connection.await.err();
    if error.as_ref().is_some_and(hyper::Error::is_parse) {
        service.count_refusal();
        head.note_refused(service);
    }

    // To close a socket with unread input resets it, and the client may then never see its answer.
    let linger = async {
        if error.is_some_and(|error| error.is_timeout()) {
            stream.write_all(too_slow(limit).as_bytes()).await?;
        }
        drop(stream.shutdown().await);
        io::copy(&mut stream, &mut io::sink()).await
    };
    drop(timeout(BRIEF, linger).await);
}

/// The first bytes of the next request on a connection, or `None` while a request is being answered. hyper
/// tells nothing of a head that it refuses, but the request may have had events.
struct HeadStart(Mutex<Option<Vec<u8>>>);

impl HeadStart {
    /// Enough for a method and the path of any object.
    const LENGTH: usize = 1024;

    fn extend(&self, bytes: &[u8]) {
        if let Some(start) = &mut *lock(&self.0) {
            start.extend_from_slice(&bytes[..bytes.len().min(Self::LENGTH - start.len())]);
        }
    }

    /// Tells the object in the request's path, if there is one, of a failed attempt.
    fn note_refused(&self, service: &Service) {
        let start = lock(&self.0).take().unwrap_or_default();
        let start = String::from_utf8_lossy(&start);
        let mut words = start.trim_start().split([' ', '?']);
        if let (Some(Ok(method)), Some(path)) =
            (words.next().map(str::parse::<Method>), words.next())
        {
            drop(service.attempt(&method, path, &|| false));
        }
    }
}

/// Keeps hyper's buffer small, since a connection holds it for as long as its client is slow.
struct ShortReads<'a>(ReadHalf<'a>, &'a HeadStart);

impl AsyncRead for ShortReads<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut short =
            ReadBuf::new(buffer.initialize_unfilled_to(buffer.remaining().min(LONGEST_READ)));
        ready!(Pin::new(&mut self.0).poll_read(context, &mut short))?;
        self.1.extend(short.filled());
        let count = short.filled().len();
        buffer.advance(count);
        Poll::Ready(Ok(()))
    }
}

/// hyper has no answer of its own to a head that does not come.
fn too_slow(limit: Duration) -> String {
    let body = format!("{{\"error\":\"no whole request came within {limit:?}\"}}\n");
    format!(
        "HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-type: application/json\r\n\
         content-length: {}\r\n\r\n{body}",
        body.len()
    )
}
