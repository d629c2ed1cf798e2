//! How far a block may run ahead of the one after it, through a buffer that is large enough for a whole burst.

use std::time::{Duration, Instant};

use super::Runner;

#[derive(Default)]
pub struct Lead {
    /// The first item of the last write.
    pub last_write: u64,
    /// The buffer's size, which is the most room that it has shown.
    capacity: usize,
    /// How often the usual lead has had to be doubled.
    doublings: u32,
    /// Since when the next block has stood at this place, while there was more for it.
    standstill: Option<(u64, Instant)>,
}

impl<B, T> Runner<B, T> {
    /// A block that reads nothing for this long is taken to wait for more. See [`Self::room`].
    pub const PATIENCE: Duration = Duration::from_millis(500);

    /// How many items to write into a ring buffer that has room for `free`.
    ///
    /// A stream stays only `lead` items ahead, so that a live change soon shows. A burst of a stated length goes in
    /// whole, once the next block has started on what came before: FutureSDR's radio sink sends one burst each time that
    /// it is woken. `None` means that the host is to ask again when the buffer is read, or after [`Self::PATIENCE`].
    pub fn room(&mut self, free: usize, lead: usize) -> Option<usize> {
        let (next_edge, own) = (self.edges.front(), &mut self.lead);
        own.capacity = own.capacity.max(free);
        let unread = own.capacity - free;
        let place = self.given.saturating_sub(unread as u64);
        let is_at_edge = next_edge == Some(&self.given);
        let room = match next_edge {
            _ if is_at_edge && unread > 0 && place <= own.last_write => 0,
            Some(_) => free,
            None => (lead << own.doublings).saturating_sub(unread).min(free),
        };
        if room > 0 || free == 0 {
            own.standstill = None;
            return Some(room);
        }
        own.standstill.take_if(|(old, _)| *old != place);
        let (_, since) = own.standstill.get_or_insert((place, Instant::now()));
        if since.elapsed() < Self::PATIENCE {
            return None;
        }
        own.standstill = None;
        if is_at_edge {
            return Some(free);
        }
        own.doublings += 1;
        self.room(free, lead)
    }
}
