//! SRTP beside the stack, for sound that is only passed on. The stack looks at all of its state for each packet, and
//! with hundreds of calls none of that is in the processor's cache.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rtc::rtp::Header;
use rtc::shared::marshal::{Marshal, MarshalSize, Unmarshal};
use rtc::srtp::context::Context;
use rtc::srtp::option::srtp_replay_protection;
use rtc::srtp::protection_profile::ProtectionProfile;
use str0m::crypto::dtls::SrtpProfile;

use crate::keys::Keys;

/// How many packets one may be overtaken by.
const REPLAY_WINDOW: usize = 64;
/// Only then may another source take over, so that two tracks are never mixed.
const SOURCE_IS_GONE_AFTER: Duration = Duration::from_secs(1);

/// As RFC 7983 and RFC 5761 tell it from the rest, and from RTCP.
pub fn is_rtp(datagram: &[u8]) -> bool {
    matches!(datagram, [128..=191, kind, ..] if !(64..=95).contains(&(kind & 0x7F)))
}

pub struct Shortcut {
    outgoing: Context,
    incoming: Context,
    /// The payload type.
    opus: u8,
    /// None if the other side wants no sound.
    our_source: Option<u32>,
    sequence: u16,
    their_source: Option<(u32, Instant)>,
}

impl Shortcut {
    /// Only one may be made from these keys, and the stack must send no sound with them: a nonce would repeat.
    pub fn new(keys: &Keys, opus: u8, our_source: Option<u32>) -> Option<Self> {
        let profile = match keys.profile {
            SrtpProfile::AES128_CM_SHA1_80 => ProtectionProfile::Aes128CmHmacSha1_80,
            SrtpProfile::AEAD_AES_128_GCM => ProtectionProfile::AeadAes128Gcm,
            SrtpProfile::AEAD_AES_256_GCM => ProtectionProfile::AeadAes256Gcm,
            _ => return None,
        };
        let provider = rtc::crypto::default_provider().ok()?;
        let (masters, salts) = keys.material.split_at_checked(2 * profile.key_len())?;
        let context = |is_the_clients: bool| {
            let side = usize::from(!is_the_clients);
            let (key, salt) =
                (masters.chunks(profile.key_len()).nth(side)?, salts.chunks(profile.salt_len()).nth(side)?);
            Context::new(key, salt, profile, Some(srtp_replay_protection(REPLAY_WINDOW)), None, provider.crypto()).ok()
        };
        let (outgoing, incoming) = (context(keys.we_are_the_client)?, context(!keys.we_are_the_client)?);
        Some(Self { outgoing, incoming, opus, our_source, sequence: fastrand::u16(..1 << 15), their_source: None })
    }

    pub fn seal(&mut self, timestamp: u32, payload: &[u8]) -> Option<impl AsRef<[u8]> + use<>> {
        self.sequence = self.sequence.wrapping_add(1);
        let (payload_type, sequence_number, ssrc) = (self.opus, self.sequence, self.our_source?);
        let header = Header { version: 2, payload_type, sequence_number, timestamp, ssrc, ..Header::default() };
        let mut packet = Vec::with_capacity(header.marshal_size() + payload.len());
        packet.resize(header.marshal_size(), 0);
        header.marshal_to(&mut packet).ok()?;
        packet.extend_from_slice(payload);
        self.outgoing.encrypt_rtp_with_header(&packet, &header).ok()
    }

    /// The timestamp and the payload of a packet of Opus that is authentic and new.
    pub fn open(&mut self, datagram: &[u8], now: Instant) -> Option<(u32, Arc<[u8]>)> {
        let header = Header::unmarshal(&mut &*datagram).ok().filter(|header| header.payload_type == self.opus)?;
        if self.their_source.is_some_and(|(source, at)| source != header.ssrc && now - at < SOURCE_IS_GONE_AFTER) {
            return None;
        }
        let packet = self.incoming.decrypt_rtp_with_header(datagram, &header).ok()?;
        self.their_source = Some((header.ssrc, now));
        let padding = if header.padding { *packet.last()? } else { 0 };
        let payload = packet.get(header.marshal_size()..packet.len().checked_sub(padding.into())?)?;
        (!payload.is_empty()).then(|| (header.timestamp, payload.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ends(profile: SrtpProfile) -> [Shortcut; 2] {
        let material: Vec<u8> = (0..profile.keying_material_len() as u8).collect();
        [true, false].map(|we_are_the_client| {
            Shortcut::new(&Keys { material: material.clone(), profile, we_are_the_client }, 111, Some(7)).unwrap()
        })
    }

    #[test]
    fn packets_pass_once_in_any_order_and_past_the_wrap_of_their_numbers() {
        for &profile in SrtpProfile::ALL {
            let ([mut client, mut server], now) = (ends(profile), Instant::now());
            client.sequence = u16::MAX - 50;
            for timestamp in (0..50).map(|pair| (u32::MAX - 20).wrapping_add(pair)) {
                let [first, second] = [b"one", b"two"].map(|payload| client.seal(timestamp, payload).unwrap());
                assert_eq!(server.open(second.as_ref(), now), Some((timestamp, b"two"[..].into())));
                assert_eq!(server.open(first.as_ref(), now), Some((timestamp, b"one"[..].into())));
                assert_eq!((server.open(first.as_ref(), now), client.open(first.as_ref(), now)), (None, None));
            }
        }
    }

    #[test]
    fn a_damaged_packet_is_dropped_and_does_no_harm() {
        let mut dice = fastrand::Rng::with_seed(1);
        for &profile in SrtpProfile::ALL {
            let ([mut client, mut server], now) = (ends(profile), Instant::now());
            let whole = client.seal(1, &[5; 40]).unwrap().as_ref().to_vec();
            for _ in 0..30_000 {
                let mut damaged = whole[..dice.usize(17..=whole.len())].to_vec();
                damaged[0] ^= dice.u8(1..64);
                if dice.bool() {
                    // Into the parser of header extensions.
                    let profile = dice.choice([[0xBE, 0xDE], [0x10, 0]]).unwrap();
                    damaged[0] = 0x90;
                    damaged[12..16].copy_from_slice(&[profile[0], profile[1], 0, dice.u8(..12)]);
                    damaged[16..].fill_with(|| dice.u8(..) >> dice.u8(..8));
                }
                damaged.truncate(dice.usize(..100));
                assert_eq!(server.open(&damaged, now), None);
            }
            assert!(server.open(&whole, now).is_some());
        }
    }
}
