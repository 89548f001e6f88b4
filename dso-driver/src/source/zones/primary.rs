//! One connection to a primary.

use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use dso_core::Time;
use dso_core::client::{Cause, Config};
use dso_core::session::CloseReason;
use dso_zone::secondary::{Connect, LinkId, Primary, Secondary};

use crate::Connection;
use crate::io::{READS_PER_TURN, Stream};
use crate::runtime::Runtime;
use crate::tls::{Trust, describe};

type Connecting<R> = Pin<Box<dyn Future<Output = Result<(Stream<R>, Vec<IpAddr>), Cause>> + Send>>;

pub(super) enum Link<R: Runtime> {
    Connecting(Connecting<R>),
    Open(Stream<R>),
    Broken(io::Error),
}

impl<R: Runtime> Link<R> {
    pub(super) fn connect(connect: Connect, trust: &Trust, lookups: &Config) -> Self {
        let trust = match connect.primary {
            Primary::Tcp(_) => None,
            Primary::Tls(_) if connect.is_for_updates => Some(trust.clone().without_identity()),
            Primary::Tls(_) => Some(trust.clone().for_transfers()),
        };
        let lookups = lookups.clone();
        Self::Connecting(Box::pin(async move {
            let server = connect.primary.endpoint();
            let connection = match &trust {
                Some(trust) => Connection::<R>::open_for(&connect.origin, server, trust, &lookups).await,
                None => Connection::<R>::open(server, None, &lookups).await,
            };
            let (stream, addresses) = connection.map_err(|failure| failure.cause)?.into_parts();
            // RFC 9103 section 7.1.
            if trust.is_some() && !connect.is_for_updates && !stream.layer().is_xot() {
                return Err(Cause::Network(
                    "the server did not choose the ALPN name `dot`, which a transfer needs".into(),
                ));
            }
            Ok((stream, addresses))
        }))
    }

    pub(super) fn send(&mut self, bytes: &[u8]) {
        if let Self::Open(stream) = self
            && let Err(error) = stream.queue(bytes)
        {
            *self = Self::Broken(error);
        }
    }

    /// Closes gracefully, as far as that needs no waiting.
    pub(super) fn close(self) {
        if let Self::Open(mut stream) = self {
            _ = stream.poll_shutdown(&mut Context::from_waker(Waker::noop()));
        }
    }

    /// Moves what can be moved, and says whether the connection is still there.
    pub(super) fn drive(
        &mut self,
        context: &mut Context<'_>,
        now: Time,
        id: LinkId,
        secondary: &mut Secondary,
        buffer: &mut [u8],
    ) -> bool {
        self.poll_lost(context, now, id, secondary, buffer)
            .map(|cause| secondary.handle_closed(now, id, cause))
            .is_pending()
    }

    fn poll_lost(
        &mut self,
        context: &mut Context<'_>,
        now: Time,
        id: LinkId,
        secondary: &mut Secondary,
        buffer: &mut [u8],
    ) -> Poll<Cause> {
        for _ in 0..READS_PER_TURN {
            match self {
                Self::Connecting(connecting) => match ready!(connecting.as_mut().poll(context)) {
                    Ok((stream, addresses)) => {
                        *self = Self::Open(stream);
                        secondary.handle_connected(now, id, &addresses);
                    }
                    Err(cause) => return Poll::Ready(cause),
                },
                Self::Open(stream) => {
                    // A write that fails leaves the verdict to the read, which may have an answer first.
                    _ = stream.poll_flush(context);
                    match ready!(stream.poll_read(context, buffer)) {
                        Ok(0) => return Poll::Ready(CloseReason::PeerClosed.into()),
                        Ok(count) => secondary.handle_input(now, id, &buffer[..count]),
                        Err(error) => return Poll::Ready(describe(&error)),
                    }
                }
                Self::Broken(error) => return Poll::Ready(describe(error)),
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }
}
