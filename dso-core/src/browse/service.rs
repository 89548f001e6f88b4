//! What to browse for (RFC 6763 section 7).

use alloc::string::String;
use alloc::vec::Vec;

use crate::Name;
use crate::wire::NameError;

/// A type of service in a domain, perhaps narrowed to a subtype.
///
/// ```
/// use dso_core::browse::Service;
///
/// let service = Service::new("_printer._sub._HTTP._tcp", "example.com".parse()?)?;
/// assert_eq!((service.service_type(), service.subtype()), ("_http._tcp", Some(&b"_printer"[..])));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Service {
    name: Name,
    service_type: String,
    has_subtype: bool,
    domain: Name,
}

/// Why some text names no service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ServiceError {
    /// It has neither two labels, nor four of which the second is `_sub`.
    #[error("a service is written as _ipp._tcp, or with a subtype as _printer._sub._ipp._tcp, without its domain")]
    Form,
    /// The label that names the service is malformed.
    #[error("a service's name is an underscore followed by letters, digits and hyphens, as in _ipp._tcp")]
    ServiceName,
    /// The last label is neither `_tcp` nor `_udp`.
    #[error("a service ends in _tcp, or for any other protocol in _udp")]
    Protocol,
    /// It is `_services._dns-sd._udp`, whose PTR records name types and not instances (RFC 6763 section 9).
    #[error("_services._dns-sd._udp lists the types of service, and has no instances")]
    TypeEnumeration,
    /// It is no domain name, or is too long with its domain.
    #[error(transparent)]
    Name(#[from] NameError),
}

impl Service {
    /// The service that `text` names in `domain`: `_ipp._tcp`, or with a subtype `_printer._sub._ipp._tcp`.
    ///
    /// Names that are longer than the 15 characters of the standard or hold underscores are in use, and are accepted.
    pub fn new(text: &str, domain: Name) -> Result<Self, ServiceError> {
        let prefix: Name = text.parse()?;
        let folded = prefix.to_lowercase();
        let (has_subtype, name, protocol) = match folded.labels().collect::<Vec<_>>()[..] {
            [b"_services", b"_dns-sd", b"_udp"] => return Err(ServiceError::TypeEnumeration),
            [name, protocol] => (false, name, protocol),
            [_, b"_sub", name, protocol] => (true, name, protocol),
            _ => return Err(ServiceError::Form),
        };
        let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
        if !matches!(name, [b'_', _, ..]) || !name.iter().all(is_allowed) {
            return Err(ServiceError::ServiceName);
        }
        if !matches!(protocol, b"_tcp" | b"_udp") {
            return Err(ServiceError::Protocol);
        }
        let service_type = [name, protocol].join(&b'.').into_iter().map(char::from).collect();
        Ok(Self { name: prefix.join(&domain)?, service_type, has_subtype, domain })
    }

    /// The type in lower case, such as `_ipp._tcp`.
    pub fn service_type(&self) -> &str {
        &self.service_type
    }

    /// The subtype's label, which may be any bytes.
    pub fn subtype(&self) -> Option<&[u8]> {
        self.name.labels().next().filter(|_| self.has_subtype)
    }

    /// The domain.
    pub fn domain(&self) -> &Name {
        &self.domain
    }

    /// The name whose PTR records list the instances.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The instance's own name and its service, if `target` is an instance of this type.
    ///
    /// A name that is not UTF-8 is none (section 4.1.1). Replacing its bad bytes could give two instances one name.
    pub(super) fn split_instance(&self, target: &Name) -> Option<(String, Self)> {
        let mut labels = target.labels();
        let instance = str::from_utf8(labels.next()?).ok()?;
        let mut is_next = |ours: &str| labels.next().is_some_and(|theirs| theirs.eq_ignore_ascii_case(ours.as_bytes()));
        if !self.service_type.split('.').all(&mut is_next) {
            return None;
        }
        let name = target.parent()?;
        let domain = name.parent()?.parent()?;
        Some((instance.into(), Self { name, service_type: self.service_type.clone(), has_subtype: false, domain }))
    }
}
