#include "storage/queue/schedule.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* More studies at once would only make all of them end late. */
enum { MAX_STUDIES_AT_ONCE = 4 };

/* It outlives its runs: an owner who submits one at a time would otherwise be a newcomer, and first, each
 * time. */
struct Account {
    char name[OWNER_NAME_SIZE];
    Run **waiting; /* by number, from `first` up to `end` */
    size_t first, end, capacity;
    Run *started; /* the least recently served first */
    size_t workers;
    uint64_t last_turn;
    bool started_one_last;
    Account *next;
};

static Account *find_account(const Schedule *schedule, const char *name)
{
    Account *account = schedule->accounts;
    while (account && strcmp(account->name, name) != 0)
        account = account->next;
    return account;
}

static Account *open_account(Schedule *schedule, const char *name)
{
    Account *account = find_account(schedule, name);
    if (account || !(account = calloc(1, sizeof *account)))
        return account;
    snprintf(account->name, sizeof account->name, "%s", name);
    account->next = schedule->accounts;
    return schedule->accounts = account;
}

static bool make_room(Account *account)
{
    if (account->end < account->capacity)
        return true;
    size_t count = account->end - account->first, capacity = 2 * count + 16;
    Run **waiting = malloc(capacity * sizeof *waiting);
    if (!waiting)
        return false;
    if (count)
        memcpy(waiting, account->waiting + account->first, count * sizeof *waiting);
    free(account->waiting);
    account->waiting = waiting;
    account->first = 0;
    account->end = count;
    account->capacity = capacity;
    return true;
}

Run *schedule_add(Schedule *schedule, const char *owner, int64_t number, const char *id, size_t shards)
{
    Account *account = open_account(schedule, owner);
    Run *run = account && make_room(account) ? calloc(1, sizeof *run + (shards + 1) * sizeof(Piece)) : NULL;
    if (!run)
        return NULL;
    *run = (Run){.number = number, .account = account, .shards = shards, .pieces = (Piece *)(run + 1)};
    snprintf(run->id, sizeof run->id, "%s", id);
    account->waiting[account->end++] = run;
    schedule->waiting++;
    return run;
}

/* Where `number` is or would be among those that wait. */
static size_t place_of(const Account *account, int64_t number)
{
    size_t low = account->first, high = account->end;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (account->waiting[middle]->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

Run *schedule_find(const Schedule *schedule, const char *owner, int64_t number)
{
    const Account *account = find_account(schedule, owner);
    if (!account)
        return NULL;
    for (Run *run = account->started; run; run = run->next)
        if (run->number == number)
            return run;
    size_t place = place_of(account, number);
    return place < account->end && account->waiting[place]->number == number ? account->waiting[place] : NULL;
}

const char *run_owner(const Run *run)
{
    return run->account->name;
}

bool schedule_has_runs(const Schedule *schedule, const char *owner)
{
    const Account *account = find_account(schedule, owner);
    return account && (account->started || account->first < account->end);
}

static bool goes_before(const Account *a, const Account *b)
{
    if (a->workers != b->workers)
        return a->workers < b->workers;
    if (a->last_turn != b->last_turn)
        return a->last_turn < b->last_turn;
    /* Neither has had a turn yet. */
    return a->first < a->end && b->first < b->end &&
           a->waiting[a->first]->number < b->waiting[b->first]->number;
}

size_t schedule_position(const Schedule *schedule, const Run *run)
{
    if (run->started)
        return 0;
    size_t rounds = place_of(run->account, run->number) - run->account->first, ahead = 0;
    for (const Account *other = schedule->accounts; other; other = other->next) {
        size_t turns = rounds + goes_before(other, run->account), count = other->end - other->first;
        ahead += turns < count ? turns : count;
    }
    return ahead + 1;
}

static bool has_free_piece(Run *run)
{
    while (run->first_free <= run->shards && run->pieces[run->first_free].taken)
        run->first_free++;
    return run->first_free < run->shards ||
           (run->first_free == run->shards && run->shards_done == run->shards);
}

static Run *account_choice(const Account *account)
{
    Run *ready = NULL;
    size_t studies = 0;
    for (Run *run = account->started; run; run = run->next) {
        studies += run->shards > 0;
        if (!ready && has_free_piece(run))
            ready = run;
    }
    Run *fresh = account->first < account->end ? account->waiting[account->first] : NULL;
    if (!ready || !fresh)
        return ready ? ready : fresh;
    bool crowded = fresh->shards && studies >= MAX_STUDIES_AT_ONCE;
    return account->started_one_last || crowded || !ready->shards ? ready : fresh;
}

static void unlist(Schedule *schedule, Run *run)
{
    Account *account = run->account;
    if (run->started) {
        Run **link = &account->started;
        while (*link != run)
            link = &(*link)->next;
        *link = run->next;
        run->next = NULL;
        schedule->started--;
        return;
    }
    Run **front = account->waiting + account->first;
    memmove(front + 1, front, (place_of(account, run->number) - account->first) * sizeof *front);
    account->first++;
    schedule->waiting--;
}

static bool may_borrow(const Account *account)
{
    for (const Run *run = account->started; run; run = run->next)
        if (run->recalled)
            return false;
    return !account->workers;
}

static Run *choose(const Schedule *schedule, bool for_spare)
{
    Run *run = NULL;
    for (Account *account = schedule->accounts; account; account = account->next) {
        if ((for_spare && !may_borrow(account)) || (run && !goes_before(account, run->account)))
            continue;
        Run *choice = account_choice(account);
        run = choice ? choice : run;
    }
    return run;
}

static Run *hand_out(Schedule *schedule, Run *run, size_t *piece)
{
    if (!run)
        return NULL;
    Account *account = run->account;
    account->workers++;
    account->last_turn = ++schedule->turn;
    account->started_one_last = !run->started;

    unlist(schedule, run);
    Run **end = &account->started;
    while (*end)
        end = &(*end)->next;
    *end = run;
    run->started = true;
    run->recalled = false;
    schedule->started++;

    has_free_piece(run);
    *piece = run->first_free;
    run->pieces[*piece].taken = true;
    run->holders++;
    return run;
}

Run *schedule_pick(Schedule *schedule, size_t *piece)
{
    return hand_out(schedule, choose(schedule, false), piece);
}

Run *schedule_pick_for_spare(Schedule *schedule, size_t *piece)
{
    return hand_out(schedule, choose(schedule, true), piece);
}

bool schedule_wants_spare(const Schedule *schedule)
{
    return choose(schedule, true);
}

void schedule_free_worker(Run *run)
{
    run->account->workers--;
}

static void free_run(Run *run)
{
    free(run->given_up);
    errands_free(run->errands);
    free(run);
}

static void free_if_unheld(Run *run)
{
    if (run->dropped && !run->holders)
        free_run(run);
}

void schedule_release(Run *run, size_t piece, bool again)
{
    if (again) {
        run->pieces[piece].taken = false;
        run->first_free = piece < run->first_free ? piece : run->first_free;
    } else if (piece < run->shards) {
        run->shards_done++;
    }
    run->holders--;
    free_if_unheld(run);
}

bool schedule_has_piece(const Schedule *schedule)
{
    return choose(schedule, false);
}

Run *schedule_pick_errand(Schedule *schedule, Errand **errand)
{
    for (Account *account = schedule->accounts; account; account = account->next) {
        for (Run *run = account->started; run; run = run->next) {
            if (!run->errands || !(*errand = errands_next(run->errands)))
                continue;
            (*errand)->state = ERRAND_TAKEN;
            run->holders++;
            return run;
        }
    }
    return NULL;
}

void schedule_end_errand(Run *run, Errand *errand, const Buffer *answer)
{
    errand->state = ERRAND_DONE;
    if (answer)
        buffer_append(&errand->answer, answer->data, answer->size);
    if (!answer || errand->answer.failed)
        errand_clear(errand);
    run->holders--;
    free_if_unheld(run);
}

void schedule_drop(Schedule *schedule, Run *run)
{
    if (run->dropped)
        return;
    unlist(schedule, run);
    run->dropped = true;
    free_if_unheld(run);
}

void schedule_clear(Schedule *schedule)
{
    for (Account *account = schedule->accounts, *next = NULL; account; account = next) {
        next = account->next;
        for (Run *run = account->started, *later = NULL; run; run = later) {
            later = run->next;
            free_run(run);
        }
        for (size_t i = account->first; i < account->end; i++)
            free(account->waiting[i]);
        free(account->waiting);
        free(account);
    }
    *schedule = (Schedule){0};
}
