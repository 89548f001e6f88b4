//! Just enough HTTP for a scraper: one request on each connection, in bounded time and memory.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

/// They fit among the files that the server keeps free. The oldest gives way, so idle ones keep no scraper out.
const MAX_CONNECTIONS: usize = 16;
const MAX_HEAD: usize = 8 << 10;
const MAX_HEADERS: usize = 64;
/// For the request and the response together.
const TIMEOUT: Duration = Duration::from_secs(5);
/// The rest after an error such as running out of files.
const PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Response {
    pub(super) status: &'static str,
    pub(super) content_type: &'static str,
    pub(super) body: String,
}

impl Response {
    pub(super) fn text(status: &'static str, body: impl Into<String>) -> Self {
        Self { status, content_type: "text/plain; charset=utf-8", body: body.into() }
    }
}

/// Answers GET and HEAD with what `page` gives for the path.
pub(super) async fn serve(
    listener: &TcpListener,
    page: impl Fn(&str) -> Response + Clone + Send + 'static,
) -> Infallible {
    let mut open = VecDeque::<JoinHandle<_>>::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                open.retain(|task| !task.is_finished());
                if open.len() >= MAX_CONNECTIONS {
                    open.pop_front().iter().for_each(JoinHandle::abort);
                }
                open.push_back(tokio::spawn(timeout(TIMEOUT, exchange(stream, page.clone()))));
                // Each gets its turn before a burst of others can take its place.
                tokio::task::yield_now().await;
            }
            Err(error) => {
                tracing::debug!("cannot accept a connection for metrics: {error}");
                sleep(PAUSE).await;
            }
        }
    }
}

async fn exchange(mut stream: TcpStream, page: impl Fn(&str) -> Response) -> io::Result<()> {
    let (mut head, mut length) = (vec![0; MAX_HEAD], 0);
    let (response, has_body) = loop {
        length += match stream.read(&mut head[length..]).await? {
            0 => return Ok(()),
            count => count,
        };
        if let Some(answer) = answer(&head[..length], &page) {
            break answer;
        }
    };
    let Response { status, content_type, body } = response;
    let fields = format!("Content-Type: {content_type}\r\nContent-Length: {}\r\nAllow: GET, HEAD", body.len());
    let body = if has_body { &*body } else { "" };
    stream.write_all(format!("HTTP/1.1 {status}\r\n{fields}\r\nConnection: close\r\n\r\n{body}").as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with bytes unread would reset the connection, and could lose the response.
    tokio::io::copy(&mut stream.take(8 * MAX_HEAD as u64), &mut tokio::io::sink()).await.map(drop)
}

/// The response, and whether its body is to be sent; or nothing while more of the request is to come.
fn answer(head: &[u8], page: impl Fn(&str) -> Response) -> Option<(Response, bool)> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let response = match request.parse(head) {
        Ok(httparse::Status::Partial) if head.len() < MAX_HEAD => return None,
        Ok(httparse::Status::Partial) | Err(httparse::Error::TooManyHeaders) => {
            Response::text("431 Request Header Fields Too Large", "the request is too large\n")
        }
        Err(error) => Response::text("400 Bad Request", format!("this is not HTTP/1: {error}\n")),
        Ok(_) if matches!(request.method, Some("GET" | "HEAD")) => page(request.path?.split('?').next()?),
        Ok(_) => Response::text("405 Method Not Allowed", "use GET\n"),
    };
    Some((response, request.method != Some("HEAD")))
}
