// A disk that loses power, fills up and fails, for a process that preloads this library.
//
// It watches the files under DISK_ROOT. In DISK_STATE it keeps, under each inode's number, what
// would survive a power cut: a file's bytes or a directory's listing as of its last fsync. What is
// there when the process starts counts as synced. The test turns faults on by creating files in
// DISK_STATE, and DISK_DIE_AT kills the process just before that fsync or rename, counted from 1.

#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static const char *root;
static int state = -1;
static long die_at;
static atomic_long steps;
// What a full disk has gained from files that were removed.
static atomic_long room;
static pthread_mutex_t recording = PTHREAD_MUTEX_INITIALIZER;

static bool is_on(const char *fault) { return faccessat(state, fault, F_OK, 0) == 0; }

static int fail(int error) {
    errno = error;
    return -1;
}

static void step(void) {
    if (++steps == die_at) {
        kill(getpid(), SIGKILL);
        pause();
    }
}

// Finds the name by which a watched descriptor can be opened again.
static bool is_watched(int fd, char link[static 32]) {
    char path[PATH_MAX] = {0};
    snprintf(link, 32, "/proc/self/fd/%d", fd);
    return root && readlink(link, path, sizeof path - 1) > 0 &&
           strncmp(path, root, strlen(root)) == 0;
}

// Keeps an inode open for good, so that its number is not used again.
static void pin(int directory, const char *path, ino_t inode) {
    char name[32];
    snprintf(name, sizeof name, "pinned-%lu", (unsigned long)inode);
    if (mknodat(state, name, S_IFREG, 0) == 0) openat(directory, path, O_PATH | O_CLOEXEC);
}

static void list(int directory, int out) {
    DIR *entries = fdopendir(dup(directory));
    for (struct dirent *entry; (entry = readdir(entries));) {
        struct stat about;
        const char *name = entry->d_name;
        if (name[0] == '.' || fstatat(directory, name, &about, 0) != 0) continue;
        if (S_ISSOCK(about.st_mode)) continue;
        pin(directory, name, about.st_ino);
        char kind = S_ISDIR(about.st_mode) ? 'd' : 'f';
        dprintf(out, "%c %lu %s\n", kind, (unsigned long)about.st_ino, name);
    }
    closedir(entries);
}

static void record(const char *path) {
    static char buffer[1 << 16];
    pthread_mutex_lock(&recording);
    int in = open(path, O_RDONLY | O_CLOEXEC);
    int out = openat(state, "draft", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    struct stat about;
    if (out < 0 || fstat(in, &about) != 0) abort();
    pin(AT_FDCWD, path, about.st_ino);
    if (S_ISDIR(about.st_mode)) list(in, out);
    for (ssize_t length; (length = read(in, buffer, sizeof buffer)) > 0;) {
        if (syscall(SYS_write, out, buffer, length) != length) abort();
    }
    char name[32];
    snprintf(name, sizeof name, "%lu", (unsigned long)about.st_ino);
    if (renameat(state, "draft", state, name) != 0) abort();
    close(out);
    close(in);
    pthread_mutex_unlock(&recording);
}

static int record_found(const char *path, const struct stat *about, int kind) {
    (void)kind;
    if (!S_ISSOCK(about->st_mode)) record(path);
    return 0;
}

__attribute__((constructor)) static void start(void) {
    state = open(getenv("DISK_STATE"), O_RDONLY | O_CLOEXEC);
    die_at = getenv("DISK_DIE_AT") ? atol(getenv("DISK_DIE_AT")) : 0;
    ftw(getenv("DISK_ROOT"), record_found, 8);
    close(openat(state, "started", O_WRONLY | O_CREAT, 0600));
    root = getenv("DISK_ROOT");
}

int fsync(int fd) {
    char link[32];
    if (!is_watched(fd, link)) return syscall(SYS_fsync, fd);
    step();
    if (is_on("failing")) return fail(EIO);
    if (is_on("slow")) usleep(20000);
    if (!is_on("lying")) record(link);
    int tally = openat(state, "syncs", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    syscall(SYS_write, tally, ".", 1);
    return close(tally);
}

int fdatasync(int fd) { return fsync(fd); }

// It promises nothing about a power cut.
int sync_file_range(int fd, off64_t offset, off64_t length, unsigned flags) {
    (void)fd, (void)offset, (void)length, (void)flags;
    return 0;
}

int rename(const char *from, const char *to) {
    step();
    return renameat(AT_FDCWD, from, AT_FDCWD, to);
}

int unlink(const char *path) {
    struct stat about;
    if (is_on("full") && stat(path, &about) == 0) room += about.st_size;
    return unlinkat(AT_FDCWD, path, 0);
}

// A negative offset stands for the file's end.
static bool fits(int fd, off64_t offset, size_t length) {
    char link[32];
    struct stat about;
    if (!is_on("full") || !is_watched(fd, link) || fstat(fd, &about) != 0) return true;
    long growth = (long)length + (offset < 0 ? 0 : offset - about.st_size);
    if (growth > room) return false;
    if (growth > 0) room -= growth;
    return true;
}

ssize_t write(int fd, const void *bytes, size_t length) {
    return fits(fd, -1, length) ? syscall(SYS_write, fd, bytes, length) : fail(ENOSPC);
}

ssize_t pwrite64(int fd, const void *bytes, size_t length, off64_t offset) {
    if (!fits(fd, offset, length)) return fail(ENOSPC);
    return syscall(SYS_pwrite64, fd, bytes, length, offset);
}
