# Each mailbox's flag is its spinlock.

cdef inline void deliver_shared(Context* c, int64_t receiver, Message message) noexcept nogil:
    fill_mailbox(c, receiver, message, ip_acquire(c.run.next_mail + receiver))
    ip_publish(c.run.next_mail + receiver, IP_FULL)
