!> The constraints of a quadratic program under one numbering: 1 to n are the bounds on the
!> variables, and n + i is row i. A bound has no stored normal, and so costs less; so does a row
!> that is mostly zeros.
module thalweg_qp_constraints
    use thalweg_kinds, only: dp, infinity, int64
    use thalweg_qp_products, only: dot_columns
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    !> The side on which a constraint is active. An active equality has either.
    integer, parameter, public :: at_lower = -1, inactive = 0, at_upper = 1

    !> Indexed arithmetic wins when at most one element in this many is nonzero.
    integer, parameter :: sparsity = 8
    !> With fewer variables the search for zeros does not pay.
    integer, parameter :: least_sparse_order = 32

    type, public :: qp_constraints
        integer :: n = 0, rows = 0
        !> No constraint before this one has a finite limit.
        integer :: first_limited = 1
        !> Column i is row i of A.
        real(dp), allocatable :: normals(:, :)
        real(dp), allocatable :: lower(:), upper(:)
        !> The Euclidean length of each normal.
        real(dp), allocatable :: length(:)
        !> If A is sparse, the nonzeros of row i are at places(first(i):first(i + 1) - 1).
        logical, private :: sparse = .false.
        integer, allocatable, private :: first(:), places(:)
    contains
        procedure, non_overridable :: prepare, survey_rows, survey_bounds, limit, is_equality
        procedure, non_overridable :: evaluate, activity, magnitude, add_normal, transform
    end type qp_constraints

contains

    !> Make room. There are no rows yet, and every limit is infinite.
    pure subroutine prepare(self, n, max_rows, stat)
        class(qp_constraints), intent(inout) :: self
        integer, intent(in) :: n, max_rows
        integer, intent(out) :: stat

        self%n = n
        allocate (self%normals(n, max_rows), self%lower(n + max_rows), self%upper(n + max_rows), &
            self%length(n + max_rows), stat=stat)
        if (stat == 0 .and. n >= least_sparse_order) then
            allocate (self%first(max_rows + 1), &
                self%places(min(int(n, int64)*max_rows/sparsity, huge(n) - 1_int64)), stat=stat)
        end if
        if (stat /= 0) return
        self%lower(:) = -infinity
        self%upper(:) = infinity
        self%length(:n) = 1
    end subroutine prepare

    !> Take note of the first `rows` normals, once they have been stored.
    pure subroutine survey_rows(self, rows)
        class(qp_constraints), intent(inout) :: self
        integer, intent(in) :: rows
        integer :: i, j, found, most

        self%rows = rows
        do i = 1, rows
            self%length(self%n + i) = norm(self%n, self%normals(:, i))
        end do
        self%sparse = .false.
        if (.not. allocated(self%places)) return
        most = int(min(int(self%n, int64)*rows/sparsity, size(self%places, kind=int64)))
        found = 0
        do i = 1, rows
            self%first(i) = found + 1
            do j = 1, self%n
                if (self%normals(j, i) == 0) cycle
                if (found == most) return
                found = found + 1
                self%places(found) = j
            end do
        end do
        self%first(rows + 1) = found + 1
        self%sparse = .true.
    end subroutine survey_rows

    !> Take note of the bounds, once they have been stored.
    pure subroutine survey_bounds(self)
        class(qp_constraints), intent(inout) :: self
        integer :: k

        do k = 1, self%n
            if (self%lower(k) /= -infinity .or. self%upper(k) /= infinity) exit
        end do
        self%first_limited = k
    end subroutine survey_bounds

    pure real(dp) function limit(self, k, side)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k, side
        limit = merge(self%lower(k), self%upper(k), side < 0)
    end function limit

    pure logical function is_equality(self, k)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k
        is_equality = self%lower(k) == self%upper(k)
    end function is_equality

    !> The product of x with every normal.
    pure subroutine evaluate(self, x, activities)
        class(qp_constraints), intent(in) :: self
        real(dp), intent(in) :: x(self%n)
        real(dp), intent(out) :: activities(self%n + self%rows)
        integer :: k

        activities(:self%n) = x
        if (self%sparse) then
            do k = self%n + 1, self%n + self%rows
                activities(k) = activity(self, k, x)
            end do
        else
            call dot_columns(self%n, self%rows, self%normals, x, activities(self%n + 1:))
        end if
    end subroutine evaluate

    !> The product of x with normal k.
    pure real(dp) function activity(self, k, x)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k
        real(dp), intent(in) :: x(self%n)
        integer :: i, p

        i = k - self%n
        if (i <= 0) then
            activity = x(k)
        else if (self%sparse) then
            activity = 0
            do p = self%first(i), self%first(i + 1) - 1
                activity = activity + self%normals(self%places(p), i)*x(self%places(p))
            end do
        else
            activity = dot(self%n, self%normals(:, i), x)
        end if
    end function activity

    !> The same product without cancellation, to which its rounding error is proportional.
    pure real(dp) function magnitude(self, k, x)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k
        real(dp), intent(in) :: x(self%n)
        integer :: i, p

        i = k - self%n
        if (i <= 0) then
            magnitude = abs(x(k))
        else if (self%sparse) then
            magnitude = 0
            do p = self%first(i), self%first(i + 1) - 1
                magnitude = magnitude + abs(self%normals(self%places(p), i)*x(self%places(p)))
            end do
        else
            magnitude = sum(abs(self%normals(:, i)*x))
        end if
    end function magnitude

    !> Add a multiple of normal k to y.
    pure subroutine add_normal(self, k, multiple, y)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k
        real(dp), intent(in) :: multiple
        real(dp), intent(inout) :: y(self%n)

        if (k <= self%n) then
            y(k) = y(k) + multiple
        else
            y = y + multiple*self%normals(:, k - self%n)
        end if
    end subroutine add_normal

    !> The product of normal k with each column of a basis.
    pure subroutine transform(self, k, basis, image)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k
        real(dp), intent(in) :: basis(self%n, self%n)
        real(dp), intent(out) :: image(self%n)
        integer :: i, j

        i = k - self%n
        if (i <= 0) then
            image = basis(k, :)
            return
        else if (self%sparse) then
            if (self%first(i + 1) - self%first(i) <= self%n/sparsity) then
                do j = 1, self%n
                    image(j) = activity(self, k, basis(:, j))
                end do
                return
            end if
        end if
        call dot_columns(self%n, self%n, basis, self%normals(:, i), image)
    end subroutine transform

end module thalweg_qp_constraints
