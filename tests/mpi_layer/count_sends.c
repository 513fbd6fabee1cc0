/* Preloaded into the ranks, this logs the ranks and size of each MPI_Isend, through MPI's profiling interface.
 * Handles are ints in MPICH and pointers in Open MPI; a long carries either. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

static void *find(const char *name) {
    const char *libraries[] = {"libmpi.so.12", "libmpi.so.40", "libmpich.so.12"};
    for (int k = 0; k < 3; k++) {
        void *library = dlopen(libraries[k], RTLD_LAZY | RTLD_NOLOAD);
        if (library) return dlsym(library, name);
    }
    abort();
}

int MPI_Isend(void *buffer, int count, long type, int target, int tag, long comm, void *request) {
    static int (*send)(void *, int, long, int, int, long, void *);
    if (!send) send = find("PMPI_Isend");
    if (tag == 0) { /* other tags ask which rank a long wait is for, and carry nothing */
        int rank;
        char path[4096];
        ((int (*)(long, int *))find("PMPI_Comm_rank"))(comm, &rank);
        snprintf(path, sizeof path, "%s.sends.%d", getenv("SEND_LOG"), rank);
        FILE *log = fopen(path, "a");
        fprintf(log, "%d %d %d\n", rank, target, count);
        fclose(log);
    } else if (count) {
        abort();
    }
    return send(buffer, count, type, target, tag, comm, request);
}
