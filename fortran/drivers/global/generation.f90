!> A generation of the global search: its points in the box, their values, and their order.
module thalweg_generation
    use thalweg_constrained_evaluator, only: constrained_evaluator, constrained_point
    use thalweg_evolution_strategy, only: evolution_strategy
    use thalweg_global_types, only: generation_listener
    use thalweg_kinds, only: dp, infinity
    use thalweg_status, only: status_stopped
    implicit none
    private

    type, public :: generation
        real(dp), allocatable :: points(:, :)
        !> Both are infinite where a function failed.
        real(dp), allocatable :: values(:), excesses(:)
        !> The members, best first.
        integer, allocatable :: order(:)
        !> The weighted violation up to which members are ranked by value.
        real(dp) :: tolerated = 0
        real(dp), allocatable, private :: violations(:, :), weights(:)
    contains
        procedure, non_overridable :: prepare, place, evaluate, rank
    end type generation

contains

    subroutine prepare(self, n, m, population, stat)
        class(generation), intent(inout) :: self
        integer, intent(in) :: n, m, population
        integer, intent(out) :: stat

        call forget(self)
        allocate (self%points(n, population), self%values(population), self%excesses(population), &
            self%violations(m, population), self%weights(m), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (self%order(population), stat=stat)
    end subroutine prepare

    subroutine forget(self)
        type(generation), intent(out) :: self
        self%tolerated = 0
    end subroutine forget

    !> The strategy sees the free variables scaled to [0, 1], and mirrors at the bounds.
    pure subroutine place(self, strategy, eval)
        class(generation), intent(inout) :: self
        type(evolution_strategy), intent(in) :: strategy
        type(constrained_evaluator), intent(in) :: eval
        real(dp) :: u
        integer :: i, j, axis

        associate (lower => eval%bounds%lower, upper => eval%bounds%upper)
            do i = 1, size(self%values)
                axis = 0
                do j = 1, size(lower)
                    self%points(j, i) = lower(j)
                    if (lower(j) == upper(j)) cycle
                    axis = axis + 1
                    u = strategy%mean(axis) + strategy%sigma*strategy%steps(axis, i)
                    if (u < 0 .or. u > 1) u = 1 - abs(1 - modulo(u, 2.0_dp))
                    self%points(j, i) = lower(j) + u*(upper(j) - lower(j))
                end do
                call eval%bounds%project(self%points(:, i))
            end do
        end associate
    end subroutine place

    !> Evaluate the first `count` members, through `point`. The others count as failed.
    subroutine evaluate(self, eval, point, count, listener)
        class(generation), intent(inout) :: self
        type(constrained_evaluator), intent(inout) :: eval
        type(constrained_point), intent(inout) :: point
        integer, intent(in) :: count
        class(generation_listener), intent(inout), optional :: listener
        integer :: i

        if (present(listener)) then
            call listener%expect(self%points(:, :count))
            if (listener%stop_requested) call eval%outcome%finish(status_stopped)
        end if
        self%values(:) = infinity
        self%violations(:, :) = 0
        do i = 1, count
            point%x(:) = self%points(:, i)
            if (.not. eval%evaluate_constraints(point)) then
                ! The budget must shrink, or constraints that always fail would never end the run.
                if (eval%count_call(for_difference=.false.)) cycle
                exit
            end if
            if (.not. eval%evaluate_objective(point)) cycle
            self%values(i) = point%value
            self%violations(:, i) = merge(abs(point%violations), 0.0_dp, &
                abs(point%violations) > eval%tolerance)
            if (eval%feasible(point)) call eval%check_target(point%value)
        end do
    end subroutine evaluate

    !> Rank by value those that are feasible or among the least infeasible, and then the rest by
    !> violation (after Takahama and Sakai 2006). That lets a population move along an equation.
    pure subroutine rank(self)
        class(generation), intent(inout) :: self
        real(dp), parameter :: fraction = 0.5_dp
        integer :: i

        do i = 1, size(self%weights)
            if (self%weights(i) > 0 .or. .not. maxval(self%violations(i, :)) > tiny(fraction)) cycle
            self%weights(i) = 1/maxval(self%violations(i, :))
        end do
        do i = 1, size(self%values)
            self%excesses(i) = sum(self%weights*self%violations(:, i))
            if (self%values(i) == infinity) self%excesses(i) = infinity
            self%order(i) = i
        end do
        call sort(self%order, self%excesses)
        i = min(ceiling(fraction*size(self%values)), count(self%values < infinity))
        if (i == 0) return
        self%tolerated = self%excesses(self%order(i))
        call sort(self%order(:count(self%excesses <= self%tolerated)), self%values)
    end subroutine rank

    !> Shell's sort of indices, by their keys.
    pure subroutine sort(order, keys)
        integer, intent(inout) :: order(:)
        real(dp), intent(in) :: keys(:)
        integer :: gap, i, j, held

        gap = size(order)
        do while (gap > 1)
            gap = gap/3 + 1
            do i = gap + 1, size(order)
                held = order(i)
                do j = i, gap + 1, -gap
                    if (keys(order(j - gap)) <= keys(held)) exit
                    order(j) = order(j - gap)
                end do
                order(j) = held
            end do
        end do
    end subroutine sort

end module thalweg_generation
