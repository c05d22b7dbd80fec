#include "storage/src/postgresql/connection.hpp"

#include <poll.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <future>
#include <utility>
#include <vector>

#include <headroom/bytes.hpp>

#include "base/src/threads/thread.hpp"

namespace headroom::detail {
namespace {

constexpr Oid bytea_oid = 17;
constexpr Oid text_oid = 25;
constexpr Oid bytea_array_oid = 1001;
constexpr Oid text_array_oid = 1009;
constexpr int binary_format = 1;
// The server hangs up on a message of 1 GiB.
constexpr std::size_t most_argument_bytes = 1_GiB - 1_MiB;
// How long past its deadline the connecting thread has to notice it, before it is left behind.
constexpr std::chrono::milliseconds connecting_grace{20};

void append_int32(std::string& bytes, std::size_t number) {
  for (const int shift : {24, 16, 8, 0}) bytes += static_cast<char>(number >> shift);
}

/// libpq's messages run over several lines.
std::string on_one_line(std::string_view message) {
  std::string line;
  for (const char c : message.substr(0, message.find_last_not_of('\n') + 1)) {
    if (c != '\t') line += c == '\n' ? ' ' : c;
  }
  return line;
}

std::string_view error_field(const PGresult* error, int field) {
  const char* text = PQresultErrorField(error, field);
  return text != nullptr ? text : "";
}

/// Whether the table would not take the data, as opposed to failing.
bool is_refusal(const PGresult* error) {
  // Triggered action, one row twice, bad data, constraint, triggered change, generated column, check option, PL/pgSQL.
  constexpr std::array refusals{"09", "21", "22", "23", "27", "428C9", "44", "P0"};
  const std::string_view state = error_field(error, PG_DIAG_SQLSTATE);
  // A trigger may RAISE any state that it likes.
  return error_field(error, PG_DIAG_SOURCE_FUNCTION) == "exec_stmt_raise" ||
         std::ranges::any_of(refusals, [&](const char* start) { return state.starts_with(start); });
}

Failure no_answer(const SqlDeadline& deadline) noexcept {
  return deadline.missed("PostgreSQL did not answer within {} ms; look at its locks and load, or raise timeout");
}

}  // namespace

PostgresqlArgument PostgresqlArgument::text(std::string_view text) { return {text_oid, std::string(text)}; }

PostgresqlArgument PostgresqlArgument::array(std::span<const std::string_view> elements, bool binary) {
  std::size_t size = 20;
  for (const std::string_view element : elements) size += 4 + element.size();
  std::string bytes;
  bytes.reserve(size);
  append_int32(bytes, 1);  // Dimensions.
  append_int32(bytes, 0);  // No NULLs.
  append_int32(bytes, binary ? bytea_oid : text_oid);
  append_int32(bytes, elements.size());
  append_int32(bytes, 1);  // The first index.
  for (const std::string_view element : elements) {
    append_int32(bytes, element.size());
    bytes += element;
  }
  return {binary ? bytea_array_oid : text_array_oid, std::move(bytes)};
}

Result<> check_connection_string(const std::string& connection) {
  const std::unique_ptr<PQconninfoOption, decltype(&PQconninfoFree)> parsed(
      PQconninfoParse(connection.c_str(), nullptr), PQconninfoFree);
  bool valid = parsed && connection.find('\0') == std::string::npos;
  for (const PQconninfoOption* option = parsed.get(); valid && option->keyword != nullptr; ++option) {
    // In a URI, a password with a bare @ or / in it spills into the host or the port.
    const std::string_view name = option->keyword;
    const std::string_view value = option->val != nullptr ? option->val : "";
    if (name == "host") valid = value.starts_with('/') || value.find('@', 1) == std::string_view::npos;
    if (name == "port") valid = value.find_first_not_of("0123456789, ") == std::string_view::npos;
  }
  if (valid) return {};
  return fail(Errc::invalid_argument,
              "connection is neither keyword=value pairs nor a postgresql:// URI; quote or percent-encode special "
              "characters. It is not shown, since it may hold a password");
}

// libpq looks up host names with a call that blocks, so it connects on a thread that the caller can leave behind.
Result<std::unique_ptr<PostgresqlConnection>> PostgresqlConnection::open(const std::string& connection,
                                                                         const SqlDeadline& deadline) {
  const auto promise = std::make_shared<std::promise<Result<std::unique_ptr<PostgresqlConnection>>>>();
  auto opened = promise->get_future();
  Result<std::thread> thread = start_thread("headroom-pg", [promise, connection, deadline] {
    promise->set_value(guarded([&] { return open_here(connection, deadline); }));
  });
  if (!thread) return fail_with_text(Errc::source_failed, thread.error().message());
  if (opened.wait_for(deadline.left() + connecting_grace) != std::future_status::ready) {
    abandon_thread(*thread);
    return deadline.missed("could not connect to PostgreSQL within {} ms; check its host name, or raise timeout");
  }
  thread->join();
  return opened.get();
}

Result<std::unique_ptr<PostgresqlConnection>> PostgresqlConnection::open_here(const std::string& connection,
                                                                              const SqlDeadline& deadline) {
  // The string is expanded in the place of dbname. It overrides what comes before it, but not what comes after.
  const std::array<const char*, 4> names{"fallback_application_name", "dbname", "client_encoding", nullptr};
  const std::array<const char*, 4> values{"headroom", connection.c_str(), "UTF8", nullptr};
  std::unique_ptr<PostgresqlConnection> opened(
      new PostgresqlConnection(PQconnectStartParams(names.data(), values.data(), 1)));
  PGconn* handle = opened->handle_.get();
  if (handle == nullptr) return malloc_failed();
  PQsetNoticeProcessor(handle, [](void*, const char*) {}, nullptr);  // They would go to standard error.

  auto state = PQstatus(handle) == CONNECTION_BAD ? PGRES_POLLING_FAILED : PGRES_POLLING_WRITING;
  while (state != PGRES_POLLING_OK && state != PGRES_POLLING_FAILED) {
    const Result<> ready = opened->wait_for(state == PGRES_POLLING_READING ? POLLIN : POLLOUT, deadline);
    if (!ready) return Failure(ready.error());
    state = PQconnectPoll(handle);
  }
  if (state == PGRES_POLLING_FAILED || PQsetnonblocking(handle, 1) != 0)
    return fail_with_text(Errc::disconnected, "cannot connect to PostgreSQL: " + on_one_line(PQerrorMessage(handle)));

  // The server may not notice that a call gave up and hung up. With these it lets go of its locks all the same.
  const std::string limit = std::to_string(deadline.timeout().count());
  const std::string settings =
      "SET statement_timeout = " + limit + "; SET idle_in_transaction_session_timeout = " + limit;
  if (const auto set = opened->run(settings.c_str(), deadline); !set) return Failure(set.error());
  return opened;
}

Result<PostgresqlReply> PostgresqlConnection::query(const std::string& sql, Arguments arguments,
                                                    const SqlDeadline& deadline) {
  std::vector<Oid> types;
  std::vector<const char*> starts;
  std::vector<int> sizes;
  std::size_t total = 0;
  for (const PostgresqlArgument* argument : arguments) {
    types.push_back(argument->type);
    starts.push_back(argument->bytes.data());
    sizes.push_back(static_cast<int>(argument->bytes.size()));
    total += argument->bytes.size();
  }
  if (total > most_argument_bytes)
    return fail(Errc::source_failed, "PostgreSQL takes {B} at a time, and this is {B}", most_argument_bytes, total);

  const std::vector<int> formats(arguments.size(), binary_format);
  if (PQsendQueryParams(handle_.get(), sql.c_str(), static_cast<int>(arguments.size()), types.data(), starts.data(),
                        sizes.data(), formats.data(), binary_format) == 0)
    return failure(nullptr);
  return receive(deadline);
}

Result<PostgresqlReply> PostgresqlConnection::run(const char* statements, const SqlDeadline& deadline) {
  if (PQsendQuery(handle_.get(), statements) == 0) return failure(nullptr);
  return receive(deadline);
}

bool PostgresqlConnection::can_roll_back() const noexcept {
  const PGTransactionStatusType status = PQtransactionStatus(handle_.get());
  return status == PQTRANS_INTRANS || status == PQTRANS_INERROR;
}

Result<> PostgresqlConnection::wait_for(short events, const SqlDeadline& deadline) {
  pollfd socket{.fd = PQsocket(handle_.get()), .events = events, .revents = 0};
  if (socket.fd < 0) return failure(nullptr);
  while (!deadline.passed()) {
    const int ready = poll(&socket, 1, static_cast<int>(deadline.left().count()));
    if (ready > 0) return {};
    if (ready < 0 && errno != EINTR) return fail(Errc::disconnected, "cannot wait for PostgreSQL: poll failed");
  }
  return no_answer(deadline);
}

/// Sends and receives until PQgetResult would not block.
Result<> PostgresqlConnection::exchange_until_result(const SqlDeadline& deadline) {
  while (true) {
    const int unsent = PQflush(handle_.get());
    if (unsent < 0) return failure(nullptr);
    if (unsent == 0 && PQisBusy(handle_.get()) == 0) return {};
    if (Result<> ready = wait_for(unsent > 0 ? POLLIN | POLLOUT : POLLIN, deadline); !ready) return ready;
    if (PQconsumeInput(handle_.get()) == 0) return failure(nullptr);
  }
}

Result<PostgresqlReply> PostgresqlConnection::receive(const SqlDeadline& deadline) {
  // An error ends the statements, so the last result is the one that counts.
  PostgresqlReply last(nullptr);
  while (true) {
    if (const Result<> ready = exchange_until_result(deadline); !ready) return Failure(ready.error());
    PGresult* next = PQgetResult(handle_.get());
    if (next == nullptr) break;
    last = PostgresqlReply(next);
  }
  const ExecStatusType status = PQresultStatus(last.get());
  if (status == PGRES_COMMAND_OK || status == PGRES_TUPLES_OK) return last;
  return failure(last.get());
}

Failure PostgresqlConnection::failure(const PGresult* error) const {
  // The rest of a server's message may quote whole rows.
  std::string cause(error_field(error, PG_DIAG_MESSAGE_PRIMARY));
  if (cause.empty()) cause = on_one_line(PQerrorMessage(handle_.get()));
  if (PQstatus(handle_.get()) != CONNECTION_OK)
    return fail_with_text(Errc::disconnected, "the connection to PostgreSQL was lost: " + cause);
  if (is_refusal(error)) return fail_with_text(Errc::vetoed, "PostgreSQL refused the data: " + cause);
  const std::string_view state = error_field(error, PG_DIAG_SQLSTATE);
  if (state == "57014" || state == "55P03")  // statement_timeout and lock_timeout.
    return fail_with_text(Errc::timeout, "PostgreSQL gave up: " + cause);
  return fail_with_text(Errc::source_failed, "PostgreSQL failed: " + cause);
}

}  // namespace headroom::detail
