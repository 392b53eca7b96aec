/* A layer in MPI's profiling interface, to be preloaded. It counts the collective calls that span all ranks, whoever makes
   them, and can make each reduction take as much longer as it would on a large machine. */
#include <mpi.h>

long allreduces, allgathers;
double stages, latency, seconds_per_byte; /* of that machine: log2 of its ranks, and the costs of one message */

static MPI_Request pending = MPI_REQUEST_NULL; /* the last nonblocking reduction, which progresses on its own */
static double pending_until;

static int is_world(MPI_Comm comm)
{
  int size, world;

  PMPI_Comm_size(comm, &size);
  PMPI_Comm_size(MPI_COMM_WORLD, &world);
  return size == world;
}

/* The cheaper of recursive doubling, and of reduce-scatter followed by allgather. */
static double seconds_for(MPI_Count count, MPI_Datatype type, MPI_Comm comm)
{
  int size;
  double transfer, doubling, scattering;

  if (!is_world(comm)) return 0;
  PMPI_Type_size(type, &size);
  transfer = seconds_per_byte * size * count;
  doubling = stages * (latency + transfer);
  scattering = 2 * (stages * latency + transfer);
  return doubling < scattering ? doubling : scattering;
}

static void wait_until(double time)
{
  while (PMPI_Wtime() < time) continue;
}

static int after_reduction(int status, MPI_Count count, MPI_Datatype type, MPI_Comm comm)
{
  allreduces += is_world(comm);
  wait_until(PMPI_Wtime() + seconds_for(count, type, comm));
  return status;
}

static int after_start(int status, MPI_Count count, MPI_Datatype type, MPI_Comm comm, const MPI_Request *request)
{
  allreduces += is_world(comm);
  pending = *request;
  pending_until = PMPI_Wtime() + seconds_for(count, type, comm);
  return status;
}

int MPI_Allreduce(const void *in, void *out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm)
{
  return after_reduction(PMPI_Allreduce(in, out, count, type, op, comm), count, type, comm);
}

int MPI_Iallreduce(const void *in, void *out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm, MPI_Request *request)
{
  return after_start(PMPI_Iallreduce(in, out, count, type, op, comm, request), count, type, comm, request);
}

int MPI_Wait(MPI_Request *request, MPI_Status *outcome)
{
  int is_reduction = pending != MPI_REQUEST_NULL && *request == pending;
  int status = PMPI_Wait(request, outcome);

  if (is_reduction) {
    pending = MPI_REQUEST_NULL;
    wait_until(pending_until);
  }
  return status;
}

int MPI_Allgather(const void *in, int sent, MPI_Datatype from, void *out, int taken, MPI_Datatype to, MPI_Comm comm)
{
  allgathers += is_world(comm);
  return PMPI_Allgather(in, sent, from, out, taken, to, comm);
}

#if MPI_VERSION >= 4
int MPI_Allreduce_c(const void *in, void *out, MPI_Count count, MPI_Datatype type, MPI_Op op, MPI_Comm comm)
{
  return after_reduction(PMPI_Allreduce_c(in, out, count, type, op, comm), count, type, comm);
}

int MPI_Iallreduce_c(const void *in, void *out, MPI_Count count, MPI_Datatype type, MPI_Op op, MPI_Comm comm, MPI_Request *request)
{
  return after_start(PMPI_Iallreduce_c(in, out, count, type, op, comm, request), count, type, comm, request);
}

int MPI_Allgather_c(const void *in, MPI_Count sent, MPI_Datatype from, void *out, MPI_Count taken, MPI_Datatype to, MPI_Comm comm)
{
  allgathers += is_world(comm);
  return PMPI_Allgather_c(in, sent, from, out, taken, to, comm);
}
#endif
