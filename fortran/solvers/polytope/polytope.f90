!> A polytope and the moves of Nelder and Mead (1965), in the form of Lagarias and others (1998).
!> With more than n + 1 vertices, and points set back on the bounds, it is Box's complex (1965).
!> The centroid and the ranking are updated, so any move but a shrink takes O(n) work.
module thalweg_polytope
    use thalweg_kinds, only: dp
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_outcome, only: solver_outcome
    use thalweg_vectors, only: norm
    implicit none
    private

    type, public :: polytope
        !> The first k columns are the vertices, and rank(i) is the column of the i-th lowest.
        integer :: k = 0
        real(dp), allocatable :: x(:, :), f(:)
        integer, allocatable :: rank(:)
        !> The sum of the vertices' offsets from a recent best one. Offsets keep the digits that a
        !> sum of nearly equal points would lose, and keep a shared coordinate exact.
        real(dp), allocatable, private :: origin(:), offsets(:)
        integer, private :: updates = 0
        real(dp), allocatable, private :: centroid(:), reflected(:), other(:)
        real(dp), private :: expansion = 0, contraction = 0, shrinkage = 0
    contains
        procedure, non_overridable :: prepare, choose_coefficients, arrange, move, adopt
        procedure, non_overridable :: lowest, highest, extents, radius
    end type polytope

contains

    subroutine prepare(self, n, capacity, outcome)
        class(polytope), intent(inout) :: self
        integer, intent(in) :: n, capacity
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%x(n, capacity), self%f(capacity), self%rank(capacity), self%origin(n), &
            self%offsets(n), self%centroid(n), self%reflected(n), self%other(n), stat=stat)
        call outcome%check_allocation(stat)
    end subroutine prepare

    !> Gao and Han (2012): gentler moves distort the polytope less, which matters more as the
    !> dimension grows. Up to two dimensions these are the original coefficients.
    pure subroutine choose_coefficients(self, dimensions)
        class(polytope), intent(inout) :: self
        integer, intent(in) :: dimensions
        real(dp) :: d

        d = max(2, dimensions)
        self%expansion = 1 + 2/d
        self%contraction = 0.75_dp - 1/(2*d)
        self%shrinkage = 1 - 1/d
    end subroutine choose_coefficients

    !> Rank and sum the vertices afresh, after x and f were set.
    pure subroutine arrange(self)
        class(polytope), intent(inout) :: self
        integer :: i

        do i = 1, self%k
            self%rank(i) = i
            call promote(self, i)
        end do
        call sum_offsets(self)
    end subroutine arrange

    !> Replace the worst vertex by a better point on its line through the centroid of the others,
    !> or failing that draw all vertices towards the best.
    subroutine move(self, eval)
        class(polytope), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp) :: f_reflected, f_other, fraction
        integer :: worst, j

        worst = self%rank(self%k)
        fraction = 1/real(self%k - 1, dp)
        do j = 1, size(self%origin)
            self%centroid(j) = self%origin(j) + &
                fraction*(self%offsets(j) - (self%x(j, worst) - self%origin(j)))
            self%reflected(j) = self%centroid(j) + (self%centroid(j) - self%x(j, worst))
        end do
        call eval%value(self%reflected, f_reflected)

        if (f_reflected < self%lowest()) then
            call try(self%reflected, self%expansion)
            if (f_other < f_reflected) then
                call replace(self, self%k, self%other, f_other)
            else
                call replace(self, self%k, self%reflected, f_reflected)
            end if
        else if (f_reflected < self%f(self%rank(self%k - 1))) then
            call replace(self, self%k, self%reflected, f_reflected)
        else
            if (f_reflected < self%f(worst)) then
                call try(self%reflected, self%contraction)
            else
                call try(self%x(:, worst), self%contraction)
            end if
            if (f_other <= f_reflected .and. f_other < self%f(worst)) then
                call replace(self, self%k, self%other, f_other)
            else if (eval%outcome%running()) then
                call shrink(self, eval)
            end if
        end if

    contains

        !> Evaluate at a multiple of the way from the centroid to a point.
        subroutine try(point, multiple)
            real(dp), intent(in), contiguous :: point(:)
            real(dp), intent(in) :: multiple

            self%other(:) = self%centroid + multiple*(point - self%centroid)
            call eval%value(self%other, f_other)
        end subroutine try

    end subroutine move

    subroutine shrink(self, eval)
        type(polytope), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp) :: f
        integer :: i, best

        best = self%rank(1)
        do i = 1, self%k
            if (i == best) cycle
            self%other(:) = self%x(:, best) + self%shrinkage*(self%x(:, i) - self%x(:, best))
            ! Rounding would otherwise hold a vertex that is a few last digits from the best.
            call eval%bounds%project(self%other)
            where (self%other == self%x(:, i)) self%other = self%x(:, best)
            call eval%value(self%other, f)
            if (.not. eval%outcome%running()) exit
            self%x(:, i) = self%other
            self%f(i) = f
        end do
        do i = 2, self%k
            call promote(self, i)
        end do
        call sum_offsets(self)
    end subroutine shrink

    !> Put a point that is better still in the place of the best vertex, which keeps the shape.
    pure subroutine adopt(self, point, f)
        class(polytope), intent(inout) :: self
        real(dp), intent(in), contiguous :: point(:)
        real(dp), intent(in) :: f
        if (f < self%lowest()) call replace(self, 1, point, f)
    end subroutine adopt

    !> Replace the vertex of the given rank by a lower point.
    pure subroutine replace(self, place, point, f)
        type(polytope), intent(inout) :: self
        integer, value :: place
        real(dp), intent(in), contiguous :: point(:)
        real(dp), intent(in) :: f
        integer :: column, j

        column = self%rank(place)
        do j = 1, size(point)
            self%offsets(j) = self%offsets(j) + (point(j) - self%x(j, column))
            self%x(j, column) = point(j)
        end do
        self%f(column) = f
        call promote(self, place)
        ! Summing afresh after every few times k updates bounds the drift, at O(n) an update.
        self%updates = self%updates + 1
        if (self%updates > 4*self%k) call sum_offsets(self)
    end subroutine replace

    !> Move the vertex of the given rank ahead of those that are higher.
    pure subroutine promote(self, place)
        type(polytope), intent(inout) :: self
        integer, value :: place
        integer :: column

        column = self%rank(place)
        do while (place > 1)
            if (self%f(self%rank(place - 1)) <= self%f(column)) exit
            self%rank(place) = self%rank(place - 1)
            place = place - 1
        end do
        self%rank(place) = column
    end subroutine promote

    pure subroutine sum_offsets(self)
        type(polytope), intent(inout) :: self
        integer :: i

        self%origin(:) = self%x(:, self%rank(1))
        self%offsets(:) = 0
        do i = 1, self%k
            self%offsets(:) = self%offsets + (self%x(:, i) - self%origin)
        end do
        self%updates = 0
    end subroutine sum_offsets

    pure real(dp) function lowest(self)
        class(polytope), intent(in) :: self
        lowest = self%f(self%rank(1))
    end function lowest

    pure real(dp) function highest(self)
        class(polytope), intent(in) :: self
        highest = self%f(self%rank(self%k))
    end function highest

    !> How far the vertices reach from the best one, along each axis.
    pure subroutine extents(self, reach)
        class(polytope), intent(in) :: self
        real(dp), intent(out), contiguous :: reach(:)
        integer :: i

        reach = 0
        do i = 1, self%k
            reach = max(reach, abs(self%x(:, i) - self%x(:, self%rank(1))))
        end do
    end subroutine extents

    !> The mean distance from the vertices to their centroid.
    real(dp) function radius(self)
        class(polytope), intent(inout) :: self
        integer :: i

        call sum_offsets(self)
        radius = 0
        do i = 1, self%k
            self%other(:) = (self%x(:, i) - self%origin) - self%offsets/self%k
            radius = radius + norm(size(self%other), self%other)/self%k
        end do
    end function radius

end module thalweg_polytope
