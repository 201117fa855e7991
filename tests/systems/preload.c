// For a process that preloads this library, and for its children:
//
// - flock follows the rules of NFS, where it is a lock on a range of bytes;
// - if SYNC_LOG names a file, each fsync adds a line to it: an inode, and when that was last changed.

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

int flock(int fd, int operation) {
    int access = fcntl(fd, F_GETFL) & O_ACCMODE;
    if ((operation & LOCK_EX && access == O_RDONLY) || (operation & LOCK_SH && access == O_WRONLY)) {
        errno = EBADF;
        return -1;
    }
    return syscall(SYS_flock, fd, operation);
}

int fsync(int fd) {
    struct stat about;
    if (getenv("SYNC_LOG") && fstat(fd, &about) == 0) {
        int log = open(getenv("SYNC_LOG"), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
        dprintf(log, "%lu %ld %ld\n", about.st_ino, about.st_mtim.tv_sec, about.st_mtim.tv_nsec);
        close(log);
    }
    return syscall(SYS_fsync, fd);
}
