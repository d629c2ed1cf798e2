//! The `lowcrest` command.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::OnceLock;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;
static OUT_OF_MEMORY: OnceLock<fn() -> !> = OnceLock::new();

/// The system's allocator, but where Rust would abort, the command ends with an error.
struct Allocator;

fn granted(memory: *mut u8) -> *mut u8 {
    if memory.is_null()
        && let Some(end) = OUT_OF_MEMORY.get()
    {
        end();
    }
    memory
}

// SAFETY: every call goes to the system's allocator as it came, and none unwinds.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(memory, layout, size) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}

fn main() -> std::process::ExitCode {
    lowcrest::internal::main(&OUT_OF_MEMORY)
}
