!> The feasible points about one that is being examined, in coordinates that have only bounds. It
!> gives the value at any of them, a cost if the problem is a fit, and remembers the lowest.
module thalweg_neighbourhood
    use thalweg_bounds, only: box
    use thalweg_evaluator, only: evaluator
    use thalweg_kinds, only: all_finite, dp, eps, infinity, single_eps
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_reduced_space, only: reduced_space
    use thalweg_residual_evaluator, only: residual_evaluator
    implicit none
    private

    !> Without general constraints, the coordinates u are the variables x.
    type, public :: located_point
        real(dp), allocatable :: u(:), x(:)
        real(dp) :: value = infinity
    end type located_point

    type, public :: neighbourhood
        class(evaluator), pointer :: eval => null()
        type(reduced_space), allocatable :: constraints
        type(box) :: bounds
        type(located_point) :: centre, last, lowest
        !> The size that the method took each coordinate to have, and the spacing of its numbers.
        real(dp), allocatable :: x_scale(:), spacing(:)
        !> Whether a point has been refused for its constraints, and whether f was minus infinity.
        logical :: met_constraint = .false., bottomless = .false.
        real(dp), allocatable, private :: residuals(:)
    contains
        procedure, non_overridable :: open, evaluate, revalue, recentre, room, least_length
    end type neighbourhood

contains

    !> `typical` holds the sizes below which the method did not measure a variable against itself.
    subroutine open(self, eval, x, f, typical, constraints, stat)
        class(neighbourhood), intent(inout) :: self
        class(evaluator), intent(inout), target :: eval
        real(dp), intent(in) :: x(:), f, typical(:)
        type(reduced_space), intent(in), optional :: constraints
        integer, intent(out) :: stat
        integer :: j, n

        n = size(x)
        self%eval => eval
        allocate (self%centre%u(n), self%centre%x(n), self%last%u(n), self%last%x(n), &
            self%lowest%u(n), self%lowest%x(n), self%x_scale(n), self%spacing(n), &
            self%bounds%lower(n), self%bounds%upper(n), stat=stat)
        if (stat /= 0) return
        self%bounds%lower(:) = eval%bounds%lower
        self%bounds%upper(:) = eval%bounds%upper
        self%centre%x(:) = x
        self%centre%u(:) = x
        self%centre%value = f
        do j = 1, n
            self%x_scale(j) = max(eval%size_of(j, x(j), typical(j)), 1.0e6_dp*eps*abs(x(j)))
        end do
        if (present(constraints)) then
            allocate (self%constraints, stat=stat)
            if (stat == 0) call self%constraints%define(constraints%normals, constraints%lower, &
                constraints%upper, stat)
            if (stat /= 0) return
            self%constraints%values(:) = constraints%values
            self%constraints%tolerance(:) = constraints%tolerance
            call self%constraints%choose_basis(self%centre%u, self%x_scale, self%bounds, &
                eval%measured_noise > 0, stat)
        end if
        select type (eval)
        class is (residual_evaluator)
            if (stat == 0) allocate (self%residuals(eval%problem%m), stat=stat)
        end select
        if (stat /= 0) return
        call copy(self%centre, self%lowest)
        call self%recentre()
    end subroutine open

    !> Evaluate at centre + t*direction, or at the nearest point within the bounds, which becomes
    !> `last`. Its value is infinite if it is infeasible, the function fails or the run has ended.
    subroutine evaluate(self, t, direction)
        class(neighbourhood), intent(inout) :: self
        real(dp), intent(in) :: t
        real(dp), intent(in), contiguous :: direction(:)
        logical :: feasible
        integer :: k

        associate (u => self%last%u, x => self%last%x, f => self%last%value)
            f = infinity
            u = self%centre%u + t*direction
            if (.not. all_finite(u)) return
            u = max(self%bounds%lower, min(self%bounds%upper, u))
            x = u
            if (allocated(self%constraints)) then
                do k = 1, self%constraints%rank
                    x(self%constraints%basic(k)) = self%centre%x(self%constraints%basic(k))
                end do
            end if
            call self%eval%bounds%project(x)
            feasible = .true.
            if (allocated(self%constraints)) call self%constraints%locate(self%eval, u, x, feasible)
            self%met_constraint = self%met_constraint .or. .not. feasible
            if (.not. feasible) return
            select type (eval => self%eval)
            class is (objective_evaluator)
                eval%bottomless = .false.
                call eval%sample(x, f)
                ! Further off, minus infinity is more likely to be an overflow.
                if (eval%bottomless) self%bottomless = self%bottomless .or. &
                    all(abs(u - self%centre%u) <= self%x_scale)
            class is (residual_evaluator)
                call eval%sample(x, self%residuals, f)
            end select
        end associate
        if (self%last%value < self%lowest%value) call copy(self%last, self%lowest)
    end subroutine evaluate

    !> Draw the centre's value again, and forget the lowest. Under noise both were chosen for luck.
    subroutine revalue(self)
        class(neighbourhood), intent(inout) :: self

        call self%evaluate(0.0_dp, self%spacing)
        if (self%last%value < infinity) self%centre%value = self%last%value
        call copy(self%centre, self%lowest)
    end subroutine revalue

    !> Make the lowest point the centre.
    subroutine recentre(self)
        class(neighbourhood), intent(inout) :: self
        real(dp) :: unit
        integer :: k

        call copy(self%lowest, self%centre)
        unit = merge(single_eps, eps, self%eval%bounds%single)
        self%spacing(:) = unit*abs(self%centre%x)
        if (.not. allocated(self%constraints)) return
        associate (c => self%constraints)
            do k = 1, c%rank
                self%spacing(c%basic(k)) = unit*sum(abs(c%normals(:, c%rows(k))*self%centre%x))
            end do
        end associate
    end subroutine recentre

    !> How many times a direction can be followed forwards, and backwards, within the bounds.
    pure function room(self, direction)
        class(neighbourhood), intent(in) :: self
        real(dp), intent(in), contiguous :: direction(:)
        real(dp) :: room(2), above, below
        integer :: j

        room = infinity
        do j = 1, size(direction)
            if (direction(j) == 0) cycle
            above = max(0.0_dp, self%bounds%upper(j) - self%centre%u(j))/abs(direction(j))
            below = max(0.0_dp, self%centre%u(j) - self%bounds%lower(j))/abs(direction(j))
            room = min(room, merge([above, below], [below, above], direction(j) > 0))
        end do
    end function room

    !> The least multiple of a direction that rounding does not lose.
    pure real(dp) function least_length(self, direction) result(length)
        class(neighbourhood), intent(in) :: self
        real(dp), intent(in), contiguous :: direction(:)
        integer :: j

        length = infinity
        do j = 1, size(direction)
            if (direction(j) /= 0) length = min(length, 2*self%spacing(j)/abs(direction(j)))
        end do
    end function least_length

    pure subroutine copy(from, to)
        type(located_point), intent(in) :: from
        type(located_point), intent(inout) :: to

        to%u(:) = from%u
        to%x(:) = from%x
        to%value = from%value
    end subroutine copy

end module thalweg_neighbourhood
