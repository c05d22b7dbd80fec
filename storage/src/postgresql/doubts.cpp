#include "storage/src/postgresql/doubts.hpp"

#include <chrono>
#include <thread>

namespace headroom::detail {
namespace {

// pg_stat_activity shows the low 32 bits of the id.
constexpr const char* begin_statements =
    "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_backend_pid(), txid_current() % 4294967296";

// A process gives up its transaction id in the same step that makes the outcome visible to new snapshots.
constexpr const char* terminate_statement =
    "SELECT pg_terminate_backend(pid)::text FROM pg_stat_activity WHERE pid = $1::int AND backend_xid::text = $2";

Result<> end_transaction(PostgresqlConnection& connection, const PostgresqlDoubts::Transaction& transaction,
                         const SqlDeadline& deadline) {
  const auto process = PostgresqlArgument::text(transaction.process);
  const auto id = PostgresqlArgument::text(transaction.id);
  while (true) {
    const Result<PostgresqlReply> running = connection.query(terminate_statement, {&process, &id}, deadline);
    if (!running) return Failure(running.error());
    if (running->rows() == 0) return {};
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
    if (deadline.passed())
      return deadline.missed("an earlier write is still committing in PostgreSQL after {} ms; try again later");
  }
}

}  // namespace

Result<PostgresqlDoubts::Begun> PostgresqlDoubts::begin(PostgresqlConnection& connection, const SqlDeadline& deadline) {
  const Result<PostgresqlReply> begun = connection.run(begin_statements, deadline);
  if (!begun) return Failure(begun.error());
  return Begun{{.process = std::string(begun->at(0, 0)), .id = std::string(begun->at(0, 1))}};
}

Result<> PostgresqlDoubts::commit(PostgresqlConnection& connection, Begun transaction,
                                  const SqlDeadline& deadline) noexcept {
  const Result<PostgresqlReply> reply = guarded([&] { return connection.run("COMMIT", deadline); });
  if (reply) return {};
  const Errc code = reply.error().code();
  if (code == Errc::vetoed && connection.is_idle()) return Failure(reply.error());

  // Any other error may have arisen on this side, or after the commit record.
  {
    const Lock lock(mutex_);
    doubtful_.splice(doubtful_.end(), transaction);
  }
  if (code == Errc::timeout || code == Errc::disconnected) return Failure(reply.error());
  return fail_with_text(Errc::disconnected, reply.error().message());
}

Result<> PostgresqlDoubts::settle(PostgresqlConnection& connection, const SqlDeadline& deadline) {
  std::list<Transaction> known;
  {
    const Lock lock(mutex_);
    known = doubtful_;
  }
  for (const Transaction& transaction : known) {
    if (Result<> ended = end_transaction(connection, transaction, deadline); !ended) return ended;
    const Lock lock(mutex_);
    doubtful_.remove(transaction);
  }
  return {};
}

}  // namespace headroom::detail
